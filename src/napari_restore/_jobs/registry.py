"""The jobs, in the order in which an image goes through them unless `order` says otherwise.

Each package has a module `declaration` with a `DECLARATION`, which loads no NumPy, and a module `job` with a
`JOB`, which makes its steps.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .._core.declarations import Declaration, InputArray, Product
from .._core.settings import Setting

if TYPE_CHECKING:
    from .base import Job

NAMES = (
    "repair",
    "flat_field",
    "destripe",
    "align_lines",
    "find_clouds",
    "fill_gaps",
    "despeckle",
    "denoise",
    "deconvolve",
    "solve",
    "align_channels",
    "unmix",
    "correct_bleaching",
    "subtract_background",
    "register",
)
DECLARATIONS: dict[str, Declaration] = {
    name: import_module(f".{name}.declaration", __package__).DECLARATION for name in NAMES
}
#: The options, inputs and products of all jobs, by name. Several jobs may share one.
OPTIONS: dict[str, Setting] = {k: v for each in DECLARATIONS.values() for k, v in each.settings.items()}
INPUTS: dict[str, InputArray] = {item.name: item for each in DECLARATIONS.values() for item in each.inputs}
PRODUCTS: dict[str, Product] = {item.name: item for each in DECLARATIONS.values() for item in each.products}


def job_named(name: str) -> type["Job"]:
    return import_module(f".{name}.job", __package__).JOB
