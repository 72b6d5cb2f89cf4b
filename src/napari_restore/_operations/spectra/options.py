"""It has no options of its own: `sigma="auto"` asks for it."""

from ..._core.options import Declaration

DECLARATION = Declaration()
