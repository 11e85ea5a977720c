"""Peers that misbehave, and the demo that watches the network find them out."""
