"""Work in a thread, and what the window shows of it."""
