"""It has no options of its own: `stripes` asks for it."""

from ..._core.options import Declaration

DECLARATION = Declaration()
