"""Space-time extremes on Dask."""
