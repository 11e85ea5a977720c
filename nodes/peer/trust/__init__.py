"""Evidence in, from the ledger, SORT and hiREP; verdicts out."""
