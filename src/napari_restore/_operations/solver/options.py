"""A solver has no options of its own. It follows from the recipe's `method`, `sigma` and `psf`."""

from ..._core.options import Declaration

DECLARATION = Declaration()
