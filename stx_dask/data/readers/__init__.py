"""Files and datasets to pieces of records."""
