"""Exact simulation, and the risk computed from it."""
