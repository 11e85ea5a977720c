"""The peer: it shares folders, fetches files and judges them. `fetcher.py` is the path of one download."""
