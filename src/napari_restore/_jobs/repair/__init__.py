"""Hot and dead pixels, bad lines, cosmic rays and impulses."""
