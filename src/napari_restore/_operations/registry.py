"""The operations, in the order in which an image goes through them.

Each package has a module `options` with a `DECLARATION`, which loads no NumPy, and a module `operation` with
an `OPERATION`, which the engine runs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .._core.options import Declaration

if TYPE_CHECKING:
    from .._engine.operation import Operation

NAMES = (
    "defects",
    "illumination",
    "band_stripes",
    "stripes",
    "series",
    "gaps",
    "speckle",
    "solver",
    "spectra",
    "denoise",
    "deconvolve",
    "bleaching",
)
DECLARATIONS: dict[str, Declaration] = {
    name: import_module(f".{name}.options", __package__).DECLARATION for name in NAMES
}


def operations() -> dict[str, type["Operation"]]:
    return {name: import_module(f".{name}.operation", __package__).OPERATION for name in NAMES}
