"""Filling clouds and missing dates from the other dates of a time series."""
