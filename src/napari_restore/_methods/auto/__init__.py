"""Our own method, as a list of stages."""
