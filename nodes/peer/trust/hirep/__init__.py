"""The peer as a hiREP voter. It speaks to agents through onions, or not at all."""
