"""Running tasks on processes or on Dask."""
