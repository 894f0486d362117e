"""Parameters, correlations, random sets and families: formulas only."""
