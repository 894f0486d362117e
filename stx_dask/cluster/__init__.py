"""Starting or joining Dask clusters, and SLURM submission."""
