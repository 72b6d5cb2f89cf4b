"""Filling nodata, and what a mask marks."""
