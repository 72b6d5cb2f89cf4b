"""Flat-field correction, from the user's own frames or from the images alone."""
