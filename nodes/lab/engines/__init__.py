"""Simulated networks, and the ledger and policies that their peers use."""
