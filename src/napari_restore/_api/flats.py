"""Flat and dark frames on their way into a job, and the flat field that it used on its way out."""

from typing import Any

import numpy as np

from .._core.settings import is_number
from .._core.types import Array
from .._operations.illumination.frames import Calibration, Frames
from .._operations.illumination.options import FRAMES, given_offset
from .._operations.illumination.shading import Shading, basis
from .._recipe.recipe import Recipe
from .._tiling.schedule import Running
from .job import Job


def holds_frames(value: Any) -> bool:
    return not (value is None or isinstance(value, str | bool) or is_number(value))


def calibration_for(recipe: Recipe, flat: Frames | None, dark: Frames | None) -> Calibration | None:
    """Of those frames that the `recipe` asks for."""
    flat, dark = flat if recipe.flat == FRAMES else None, dark if recipe.dark == FRAMES else None
    return Calibration(flat, dark, given_offset(recipe) or 0.0) if flat or dark else None


def planes_of(shading: list[tuple[Shading, ...]], shape: tuple[int, int]) -> tuple[Array, Array]:
    """The flat and the dark (channel, row, column), from the estimate of each channel's colours."""
    flat, dark = np.empty((2, len(shading), *shape), np.float32)
    rows, columns = (basis(range(n), n) for n in shape)
    for channel, colours in enumerate(shading):
        step = 2 if len(colours) > 1 else 1
        for colour, each in enumerate(colours):
            down, across = (slice(start, None, step) for start in divmod(colour, 2))
            flat[channel, down, across] = each.flat(rows[down], columns[across])
            dark[channel, down, across] = each.dark(rows[down], columns[across])
    return flat, dark


def flat_and_dark(job: Job) -> Running[tuple[Array, Array] | None]:
    """Those that the `job` uses, each a plane or (channel, row, column).

    Passed as frames, they do the same.
    """
    if job.request.flat is None:
        return None
    layout, calibration = job.layout, job.inputs.companions.calibration
    firsts = layout.first_planes()
    yield from job.estimate(firsts)
    given = {name: np.asarray(each) for name, each in calibration.planes.items()} if calibration else {}
    if job.request.flat == FRAMES:
        flat, dark = given["flat"], np.full_like(given["flat"], given_offset(job.request) or 0)
    else:
        shading = [plan.estimates["illumination"] for plane in firsts for plan in job.plans[plane]]
        flat, dark = planes_of(shading, layout.plane_shape)
    dark = dark + given["dark"][: len(dark)] if "dark" in given else dark
    if layout.channel_axis is None or len(flat) == 1:
        return flat[0], dark[0]
    return (
        (np.moveaxis(flat, 0, -1), np.moveaxis(dark, 0, -1))
        if layout.channel_axis == len(layout.shape) - 1
        else (flat, dark)
    )
