"""The PSF of each channel, whether a recipe gives it as numbers or as optics."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from ..._core import diffraction
from ..._core.layout import Layout
from ..._core.optics import Optics
from ..._core.types import Floats
from ..._engine.plan import Verdict, skip
from . import psf_checks

#: A PSF from optics reaches at most this many planes, and pixels, from its centre. Haze from further away is
#: as good as even, and goes with the background.
_FURTHEST = 96, 160, 160
#: A PSF's centre is that of the voxels with this share of its peak.
_CORE = 0.3
#: It lies between two voxels if it is this far before the one at half the shape.
_BETWEEN = 0.15, 0.7


@lru_cache(maxsize=16)
def _in_focus(optics: Optics) -> Floats:
    flat = replace(optics, voxel_size=optics.voxel_size[-2:])
    return diffraction.psf(flat, diffraction.default_shape(flat))


def _with_odd_sides(psf: Floats) -> Floats:
    """An even side has its middle between two voxels. A PSF that is centred there would shift the image."""
    core = np.where(psf >= _CORE * psf.max(), psf, 0)
    away = np.floor_divide(psf.shape, 2) - np.array(scipy.ndimage.center_of_mass(core))
    away *= (np.mod(psf.shape, 2) == 0) & (away > _BETWEEN[0]) & (away < _BETWEEN[1])
    psf = np.pad(psf, [(0, 1 - size % 2) for size in psf.shape])
    return scipy.ndimage.shift(psf, away, mode="nearest").clip(0) if away.any() else psf


def _of_colour(psf: Floats, colour: int | None) -> Floats:
    """With a sum of 1. The pixels of one `colour` of a mosaic lie two apart."""
    if colour is not None:
        rows, columns = (slice(size // 2 % 2, None, 2) for size in psf.shape[-2:])
        psf = psf[..., rows, columns]
    return (psf / psf.sum(dtype=float)).astype(np.float32)


class Blurs:
    def __init__(self, psf: Any, layout: Layout) -> None:
        self._given, self._layout = psf, layout
        self.optics: Optics | None = psf if isinstance(psf, Optics) else None

    def of_channel(self, channel: int) -> Optics:
        """Return a channel's optics. One of transmitted light, which is skipped, is given another's."""
        assert self.optics is not None
        usable = (
            c for c in (channel, *range(self.optics.channels or 1)) if not self.optics.is_transmitted(c)
        )
        return self.optics.of_channel(next(usable))

    def leaves(self, channel: int) -> Verdict | None:
        """Return the verdict on a channel of transmitted light, or None for any other."""
        if not (self.optics and (names := self.optics.of_channels([channel]).transmitted)):
            return None
        return skip(
            f"{names[0]} is transmitted light, for which the PSF does not hold, so it is left as it is."
        )

    @cached_property
    def arrays(self) -> Floats:
        """(channel, plane, row, column), if it is given as numbers. One channel serves for all."""
        values = np.asarray(self._given)
        return values.reshape((1,) * (4 - values.ndim) + values.shape)

    @property
    def channels(self) -> int | None:
        """How many it is for, or None if it is for any number."""
        if self.optics:
            return self.optics.channels
        return len(self.arrays) if len(self.arrays) > 1 else None

    @cached_property
    def is_volume(self) -> bool:
        if self.optics:
            return (
                len(self.optics.voxel_size or ()) == 3
                and self._layout.frames > 1
                and not self.optics.is_section
            )
        return self._given is not None and self.arrays.shape[1] > 1

    @property
    def is_flat(self) -> bool:
        """Whether there is a blur, and it lies within each plane."""
        return self._given is not None and not self.is_volume

    def check(self) -> None:
        """Refuse a PSF that does not suit the image, and warn of one that seems a mistake."""
        layout = self._layout
        if self.optics:
            self.optics.check_model()
        if self.optics and (missing := self.optics.missing):
            raise ValueError(
                f"The optics lack {' and '.join(missing)}, and nothing is assumed. Give that in the panel, "
                "as in --psf widefield:NA,WAVELENGTH,INDEX or --psf auto:pinhole=1, or with psf=Optics(...)."
            )
        count = 1 if layout.channel_axis is None else layout.shape[layout.channel_axis] - layout.alpha
        if self.channels not in (None, count):
            raise ValueError(
                f"The psf is for {self.channels} channels, and the image has {count}. Give one for each "
                "channel, or name the channel_axis."
            )
        for channel in range(self.channels or 1):
            if self.optics:
                psf_checks.of_optics(self.of_channel(channel), self.is_volume)
            else:
                psf_checks.of_array(self.arrays[channel])

    def planes(self) -> list[Floats]:
        return [self.plane(channel) for channel in range(self.channels or 1)]

    def plane(self, channel: int, colour: int | None = None) -> Floats:
        """The one that is in focus."""
        if self.optics:
            return _of_colour(_in_focus(self.of_channel(channel)), colour)
        psf = self.arrays[channel % len(self.arrays)]
        return _of_colour(psf[psf.max(axis=(1, 2)).argmax()], colour)

    def volume(
        self, channel: int, colour: int | None, shape: tuple[int, ...], optics: Optics | None = None
    ) -> Floats:
        """With odd sides, and as far as it reaches within a stack of that `shape`.

        `optics` are those of the channel, with its aberration.
        """
        if optics is None:
            psf = self.arrays[channel % len(self.arrays)]
            return _of_colour(_with_odd_sides(psf), colour)
        reach = np.minimum(np.multiply(shape, (1, 1, 1) if colour is None else (1, 2, 2)) - 1, _FURTHEST)
        if not diffraction.has_haze(optics):
            reach = np.minimum(reach, np.floor_divide(diffraction.default_shape(optics), 2))
        return _of_colour(diffraction.psf(optics, 2 * np.maximum(reach, 8) + 1), colour)

    @cached_property
    def solver_reach(self) -> int:
        """How far a solver that undoes a blur in the plane carries an error at a tile's edge."""
        return 3 * max(max(psf.shape) for psf in self.planes()) // 2 if self.is_flat else 0
