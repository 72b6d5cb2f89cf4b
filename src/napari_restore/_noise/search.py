"""Searching planes for what the sensor's noise cannot explain: hot and dead pixels, and bad lines."""

import numpy as np

from .. import _kernels as kernels
from .._core.types import Floats, Mask, Window
from . import lines, outliers
from .model import NoiseModel, Sensor


def lattices(sensor: Sensor) -> list[Window]:
    """The parts of a plane that are images of their own: each colour of a mosaic, or else the whole."""
    return [np.s_[i::2, j::2] for i, j in np.ndindex(2, 2)] if sensor.kind == "mosaic" else [np.s_[:, :]]


def patched(plane: Floats, unknown: Mask, sensor: Sensor) -> Floats:
    """`plane` with something plausible in the `unknown` pixels."""
    if not unknown.any():
        return plane
    image = np.empty_like(plane)
    for lattice in lattices(sensor):
        parts = np.ascontiguousarray(plane[lattice]), np.ascontiguousarray(unknown[lattice])
        image[lattice] = kernels.interpolate.interpolate(*parts)
    return image


def find_lines(images: Floats, sensor: Sensor, sensitivity: float, signs: tuple[int, ...]) -> Mask:
    found = np.zeros(images.shape, bool)
    for lattice in lattices(sensor):
        lines.mark(images[:, *lattice], sensor, sensitivity, signs, found[:, *lattice])
    return found


def find_peaks(
    images: Floats, model: NoiseModel, sensitivity: float, signs: tuple[int, ...], fixed_known: bool = False
) -> Mask:
    """The hot (sign 1) and dead (-1) pixels and small clusters of each plane."""
    sensor, impulses = model.sensor, model.impulses
    risks = {1: impulses.hot_risk, -1: impulses.dead_risk}
    search = outliers.Search(images, sensor, 1 + (sensor.kind == "mosaic"))
    found = np.zeros(images.shape, bool)
    for sign in signs:
        # Once a stack's fixed defects are known, anything else that is sharp and rare is likelier to be real.
        bare = fixed_known and not risks[sign] and not impulses.named
        found |= search.turn(sign).find(sensitivity, risks[sign], bare)
    return found


def find_sparse(images: Floats, model: NoiseModel, sensitivity: float, signs: tuple[int, ...]) -> Mask:
    """The peaks, and the bad rows and columns, of each plane."""
    return find_peaks(images, model, sensitivity, signs) | find_lines(
        images, model.sensor, sensitivity, signs
    )
