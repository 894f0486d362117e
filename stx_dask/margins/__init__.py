"""Thresholds, tails and the unit Fréchet scale."""
