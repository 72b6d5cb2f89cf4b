"""The trained filter: a U-Net on cells of 2 x 2 pixels. `scripts/training` makes its weights.

It does not paint an image. For each pixel it weighs that pixel's differences from blurs of its plane and
from the means of other planes, and takes their sum, with a small remainder, for the noise.
"""

from functools import cache
from importlib import resources
from typing import Any, Literal, TypeAlias

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats
from . import inputs

#: One set of weights is for lone planes, and one for planes with other frames.
Weights: TypeAlias = Literal["plane", "stack"]
_LEVELS = 4
#: A plane's sides must be multiples of this.
MULTIPLE = 2**_LEVELS
#: It must be at least this wide.
NARROWEST = 6 * 2**_LEVELS


@cache
def _layers(weights: Weights, device: str | None) -> dict[str, Any]:
    with (resources.files(__package__) / f"{weights}.npz").open("rb") as file, np.load(file) as stored:
        names = [name.removesuffix(".bias") for name in stored if name.endswith(".bias")]
        return {
            name: kernels.devices.named(device).layer(stored[f"{name}.weight"], stored[f"{name}.bias"])
            for name in names
        }


def _block(layers: dict[str, Any], name: str, x: Floats) -> Floats:
    x += layers[f"{name}.second"](layers[f"{name}.first"](x, rectify=True))
    return x


def noise_in(cells: Floats, weights: Weights, device: str | None = None) -> Floats:
    """The noise in the plane of which `inputs.cells` made these `cells`."""
    layers, inner, place = _layers(weights, device), np.s_[1:-1, 1:-1], kernels.devices.named(device)
    padded = place.put(np.pad(cells, ((1, 1), (1, 1), (0, 0))))
    levels = [_block(layers, "falling.0", layers["head"](padded))]
    for k in range(1, _LEVELS):
        levels.append(_block(layers, f"falling.{k}", layers[f"down.{k - 1}"](levels[-1])))
    for k in reversed(range(_LEVELS - 1)):
        coarse = layers[f"up.{k}"](levels.pop())[inner]
        for part, (i, j) in enumerate(np.ndindex(2, 2)):
            levels[k][inner][i::2, j::2] += coarse[..., part::4]
        _block(layers, f"rising.{k}", levels[k])
    factors = np.ascontiguousarray(place.get(layers["tail"](levels[0])))
    noise = np.empty((2 * cells.shape[0], 2 * cells.shape[1]), np.float32)
    kernels.cells.weigh(factors, cells, inputs.DIFFERENCES, noise)
    return noise
