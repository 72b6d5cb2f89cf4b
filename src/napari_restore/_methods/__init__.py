"""One file a solver: its settings, and a generator of iterates on normalised float32 planes."""
