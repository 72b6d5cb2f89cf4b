"""The published solvers, on normalised float32 planes. They know nothing of dtypes, tiles or files."""
