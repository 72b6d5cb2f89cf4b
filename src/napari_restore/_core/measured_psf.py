"""A PSF that is given as numbers, if it is large or knows the size of its voxels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .checks import check_psf
from .numbers import Numbers, unpacked

#: Voxels whose sizes agree to this share are taken to be the same.
_SAME_SIZE = 0.01


class MeasuredPsf(Numbers):
    """`voxel_size` is in micrometres, for its last axes."""

    def __init__(self, values: Any, voxel_size: Sequence[float] = ()) -> None:
        super().__init__(check_psf(values, deep=True).astype(np.float32))
        self.voxel_size = tuple(map(float, voxel_size))[-min(self._values.ndim, 3) :]
        self._key = self._key, self.voxel_size

    def __repr__(self) -> str:
        return f"<a PSF of shape {self._values.shape}>"

    def resampled(self, voxel_size: Sequence[float]) -> "MeasuredPsf":
        """For an image with these voxels, along the axes for which both know their size."""
        from scipy import interpolate

        values, sizes = self._values.astype(float), list(self.voxel_size)
        for axis in range(-1, -min(len(sizes), len(voxel_size)) - 1, -1):
            count, ratio = values.shape[axis], voxel_size[axis] / sizes[axis]
            if count > 1 and abs(ratio - 1) > _SAME_SIZE:
                # Each new voxel takes the light between its two faces, from the running sum.
                faces, half = np.arange(count + 1) - count // 2 - 0.5, int(count / 2 / ratio)
                running = np.cumsum(np.insert(values, 0, 0, axis), axis)
                wanted = ((np.arange(-half, half + 2) - 0.5) * ratio).clip(faces[0], faces[-1])
                values = np.diff(interpolate.CubicSpline(faces, running, axis)(wanted), axis=axis).clip(0)
                sizes[axis] = voxel_size[axis]
        return self if tuple(sizes) == self.voxel_size else MeasuredPsf(values, sizes)

    def stored(self) -> dict[str, Any]:
        return self.packed() | {"voxel_size": self.voxel_size}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "MeasuredPsf":
        try:
            return cls(unpacked(stored), stored["voxel_size"])
        except (KeyError, TypeError, ValueError):
            raise ValueError("The recipe's psf is damaged. Give the PSF again.") from None
