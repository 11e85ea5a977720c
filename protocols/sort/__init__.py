"""SORT (Can and Bhargava): trust from a peer's own downloads and its acquaintances' recommendations."""
