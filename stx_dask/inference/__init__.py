"""The optimiser, standard errors and model comparison."""
