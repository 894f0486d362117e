"""Job files, steps, run folders and campaigns."""
