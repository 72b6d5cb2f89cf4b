"""Whether a kernel is being compiled now. Asking does not load numba."""

#: How many compilations are under way, one inside the other. Loading from the cache does not count.
depth = 0


def message() -> str | None:
    """What to tell a user who is waiting for the compiler, or None."""
    return "Compiling for this processor. This happens once for each method." if depth else None
