"""The supernode: it admits members, indexes their offers, grants tickets and keeps the ledger."""
