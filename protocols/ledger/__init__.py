"""The ledger: a set of signed entries. What follows from it depends on the set, not on its order."""
