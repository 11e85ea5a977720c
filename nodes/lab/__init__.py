"""Simulation and replay, on the same `protocols` code as the daemons."""
