"""What several operations ask of a recipe."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core import references
from .._core.layout import Layout
from .._core.references import cited
from .._engine.operation import Operation
from .._engine.samples import Sample
from .._engine.tile_data import Plan, TileData
from .._noise.variance import variance_line
from .._solvers.auto import Auto
from .blurs import Blurs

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

    The first is negative where read noise takes the lowest values under those of no light at all.
    The colours of a mosaic share one sensor, which all four together show best.
    """
    sensor, patches = sample.model.sensor, sample.patches
    line = (
        None
        if sample.colour is not None
        else variance_line(np.nan_to_num(patches), ~np.isnan(patches), _FEWEST_WINDOWS)
    )
    return (line.at(0), line.gain) if line else (sensor.dark_noise**2, sensor.gain)


def goes_to_solver(plan: Plan) -> bool:
    """Whether a solver takes the noise and the blur, together with the impulses and the gaps."""
    return plan.estimate("solver") is not None


def for_solver(tile: TileData, blurs: Blurs) -> TileData:
    """With the noise and the blur in the plane that a solver is to reckon with."""
    choice, psf = tile.estimate("solver"), blurs.plane(tile.channel, tile.colour) if blurs.is_flat else None
    model = replace(tile.model, sigma=choice.sigma if choice else 0.0, blurred=psf is not None)
    rejects = bool(choice and choice.rejects_misfits)
    return replace(tile, model=model, psf=psf, settings=choice and choice.settings, rejects_misfits=rejects)


class WithBlurs(Operation):
    """An operation whose work depends on the blur that is to be undone."""

    @cached_property
    def blurs(self) -> Blurs:
        return Blurs(self.recipe.psf, self.layout)


def denoiser_in_words(recipe: Any) -> str:
    text = "a small U-Net that was trained on simulated images"
    if recipe.method.denoiser == "blocks":
        text = f"collaborative filtering of similar blocks {cited(references.BLOCKS)}"
    return (
        text if recipe.method.strength == 1 or recipe.psf else f"{text} (strength {recipe.method.strength:g})"
    )
