"""A published solver, which treats impulses, gaps, noise and blur as one problem."""
