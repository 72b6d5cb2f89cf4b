"""Cubes with coordinates, by the CF conventions: NetCDF, and zarr as xarray lays it out."""
