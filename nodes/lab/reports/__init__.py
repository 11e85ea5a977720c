"""Finished runs as tables, JSON, CSV and HTML."""
