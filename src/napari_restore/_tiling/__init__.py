"""Working on an array tile by tile with dask. Nothing here knows what is done to a tile."""
