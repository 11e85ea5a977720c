"""Files going out: shared folders, their scans, the offers and the uploads."""
