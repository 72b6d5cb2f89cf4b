"""What several operations ask of a recipe."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.layout import Layout
from .._core.types import Floats
from .._engine.samples import Sample
from .._engine.tile_data import Plan, TileData
from .._noise.variance import variance_line
from .._solvers.auto import Auto

#: Fewer planes than this are no stack to learn from.
_FEWEST_FRAMES = 3
#: Among impulses, a block tells its variance from this many windows that they have spared.
_FEWEST_WINDOWS = 8


def is_automatic(recipe: Any) -> bool:
    """Whether the method is our own, and not a published solver."""
    return isinstance(recipe.method, Auto)


def uses_frames(recipe: Any, layout: Layout) -> bool:
    return is_automatic(recipe) and layout.frames >= _FEWEST_FRAMES and recipe.method.use_frames is not False


def noise_line(sample: Sample) -> tuple[float, float]:
    """The variance of the finest detail at 0, and its rise with intensity, as earlier operations leave them.

    The colours of a mosaic share one sensor, which all four together show best.
    """
    sensor, patches = sample.model.sensor, sample.patches
    line = (
        None
        if sample.colour is not None
        else variance_line(np.nan_to_num(patches), ~np.isnan(patches), _FEWEST_WINDOWS)
    )
    return (max(line.at(0), 0), line.gain) if line else (sensor.dark_noise**2, sensor.gain)


def psf_of(recipe: Any) -> Floats | None:
    """It sums to 1."""
    if recipe.psf is None:
        return None
    kernel = np.array(recipe.psf)
    return (kernel / kernel.sum()).astype(np.float32)


def psf_of_colour(psf: Floats, colour: int | None) -> Floats:
    """The blur between the pixels of one colour of a mosaic, which lie two apart."""
    if colour is None:
        return psf
    rows, columns = (slice(size // 2 % 2, None, 2) for size in psf.shape[-2:])
    return psf[..., rows, columns] / psf[..., rows, columns].sum()


def blur_reach(psf: Floats | None) -> int:
    """How far a solver that undoes a blur in the plane carries an error at a tile's edge."""
    return 0 if psf is None or psf.ndim == 3 else 3 * max(psf.shape) // 2


def goes_to_solver(plan: Plan) -> bool:
    """Whether a solver takes the noise and the blur, together with the impulses and the gaps."""
    return plan.estimate("solver") is not None


def for_solver(tile: TileData, psf: Floats | None) -> TileData:
    """With the noise and the blur in the plane that a solver is to reckon with."""
    choice, blur = (
        tile.estimate("solver"),
        None if psf is None or psf.ndim == 3 else psf_of_colour(psf, tile.colour),
    )
    model = replace(tile.model, sigma=choice.sigma if choice else 0.0, blurred=blur is not None)
    return replace(tile, model=model, psf=blur, settings=choice and choice.settings)
