"""Checks of a fit, as labelled arrays."""
