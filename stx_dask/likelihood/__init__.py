"""Lag sets, the pair table, its kernels and its shards."""
