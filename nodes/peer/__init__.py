"""The peer. One download reads top to bottom in `fetching/download.py`."""
