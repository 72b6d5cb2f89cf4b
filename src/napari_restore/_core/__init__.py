"""Types, axes, checks and settings, which every other package shares."""
