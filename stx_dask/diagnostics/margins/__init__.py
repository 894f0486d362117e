"""Checks of the fitted margins."""
