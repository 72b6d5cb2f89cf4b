"""It has no options of its own: `fill_holes="all"` asks for it."""

from ..._core.options import Declaration

DECLARATION = Declaration()
