"""The few spectra that the pixels of a cube are mixed of.

A band's noise is what the other bands cannot predict. With that made equal in all bands, the scene is in the
principal components that stand over Marchenko and Pastur's edge for pure noise. This follows Zhuang and
Bioucas-Dias, "Fast Hyperspectral Image Denoising and Inpainting Based on Low-Rank and Sparse
Representations".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats, Window
from ..._engine.samples import Sample
from ..._noise.assess import sample_windows
from ..._noise.variance import finest_detail

#: The sample holds at most about this many values.
_SAMPLED = 2**23
#: It needs this many pixels for each band.
_PIXELS_FOR_EACH = 4
#: A component is the scene's from this many times the edge, which a finite sample blurs.
_OVER_EDGE = 1.05
#: No band's noise is less than this share of its spread, so that one which is a copy of another does no harm.
_LEAST_NOISE = 1e-4
#: Nor is it less than this share of what the others cannot predict, which holds their noise too.
_LEAST_OWN = 0.3


@dataclass(frozen=True)
class SharedBands:
    #: How many components were kept, and this band's noise in its own units, or 0 if it holds nothing.
    rank: int = 0
    sigma: float = 0.0


class Subspace(NamedTuple):
    #: The bands that hold anything, and for each of them its mean and noise in the units of its model.
    bands: Floats
    means: Floats
    noise: Floats
    #: (band, component), from the strongest. All are listed, and the first `rank` are the scene's.
    basis: Floats
    rank: int
    #: The share of a typical band's signal that the other bands predict.
    shared: float

    def whitened(self, planes: Floats) -> Floats:
        """`planes` has these `bands` along its first axis."""
        shape = -1, *[1] * (planes.ndim - 1)
        return (planes - self.means.reshape(shape)) / self.noise.reshape(shape)


def mixed(weights: Floats, planes: Floats) -> Floats:
    """Each row of `weights` applied to the first axis. Unlike BLAS, it sums in one order on any threads."""
    return np.einsum("kb,b...->k...", weights.astype(np.float32), planes)


def windows(shape: tuple[int, int], bands: int) -> list[Window]:
    usual = sample_windows(*shape)
    height, width = (part.stop - part.start for part in usual[0])
    if len(usual) == 1:
        return [(slice(0, min(height, max(_SAMPLED // (bands * width), 64))), usual[0][1])]
    return usual[:: math.ceil(len(usual) * height * width * bands / _SAMPLED) | 1]


def patches_of(samples: Sequence[Sample]) -> tuple[Floats, Floats, Floats]:
    """The bands that hold anything, their patches with gaps filled, and which pixels most bands have."""
    patches = [sample.patches for sample in samples]
    lacking = np.isnan(patches)
    present = lacking.mean(axis=0) < 0.5
    bands = [
        band
        for band, (each, gaps) in enumerate(zip(patches, lacking, strict=True))
        if present.any() and gaps[present].mean() < 0.5 and np.nanmin(each) < np.nanmax(each)
    ]
    filled = np.zeros((len(bands), *present.shape), np.float32)
    for place, patch in np.ndindex(filled.shape[:2]):
        values, gaps = patches[bands[place]][patch], lacking[bands[place], patch]
        if gaps.any() and not gaps.all():
            values = kernels.interpolate.interpolate(np.nan_to_num(values), gaps)
        filled[place, patch] = np.nan_to_num(values)
    return np.array(bands, int), filled, present


def _finest_noise(patches: Floats, present: Floats) -> float:
    """An upper bound on white noise, from the detail that optics leave empty."""
    if min(patches.shape[1:]) < 3 or not (inner := present[:, 1:-1, 1:-1]).any():
        return np.inf
    sizes = np.abs(finest_detail(patches)[inner])
    return float(np.sqrt(np.mean(np.square(np.minimum(sizes, 12 * np.mean(sizes))))))


def learn(bands: Floats, patches: Floats, present: Floats) -> Subspace | None:
    """From what `patches_of` gives. None if that is too little."""
    count = int(np.count_nonzero(present))
    if len(bands) < 2 or count < _PIXELS_FOR_EACH * len(bands):
        return None
    means, covariance = np.array([each[present].mean(dtype=float) for each in patches]), 0.0
    for patch, there in zip(patches.swapaxes(0, 1), present, strict=True):
        centred = patch[:, there] - means[:, np.newaxis]
        covariance = covariance + centred @ centred.T / count
    variances = np.diagonal(covariance) + 1e-30
    inverse = np.linalg.inv(covariance + np.diag(_LEAST_NOISE**2 * variances))
    unpredicted = count / (count - len(bands)) / inverse.diagonal()
    finest = np.square([_finest_noise(each, present) for each in patches])
    borrowed = np.square(inverse / inverse.diagonal()[:, np.newaxis])
    noise = np.minimum(unpredicted, finest)
    for _ in range(8):  # What is unpredicted is a band's own noise, and that of the bands which predict it.
        noise = np.clip(
            noise * unpredicted / (borrowed @ noise), _LEAST_OWN**2 * np.minimum(unpredicted, finest), finest
        )
    noise = np.maximum(noise, _LEAST_NOISE**2 * variances)
    powers, basis = np.linalg.eigh(covariance / np.sqrt(np.outer(noise, noise)))
    rank = int(np.count_nonzero(powers > _OVER_EDGE * (1 + math.sqrt(len(bands) / count)) ** 2))
    signal = np.maximum(variances - noise, 0)
    shared = np.minimum(
        np.sum((variances - unpredicted) / variances) / (np.sum(signal / variances) + 1e-30), 1
    )
    means, noise, basis = (each.astype(np.float32) for each in (means, np.sqrt(noise), basis[:, ::-1]))
    return Subspace(bands, means, noise, basis, rank, float(shared))
