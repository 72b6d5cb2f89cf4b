"""What pairs of nearby pixels say of the shading, as normal equations for its two splines.

Between two nearby pixels of one cell, or of the background, the specimen hardly changes. So the difference of
``log(image - dark)`` is that of the flat's logarithm. A pair that lies across an edge is an outlier and
counts for next to nothing, so the flat takes up neither cells that stay put nor how densely they lie.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from ..._core.types import Floats
from .shading import KNOTS, basis, surface

#: The fields are split into this many runs, so that each can be left out in turn.
FOLDS = 4
#: The number of coefficients in one spline.
SIZE = KNOTS**2
#: The distances within a pair, in pixels of a thumbnail.
_LAGS = 2, 6, 16
#: No part of a field counts as quieter than this share of its median.
_QUIETEST = 0.1
#: Nor is the square of its relative slope taken to be less than this. Otherwise empty glass, whose shading is
#: mostly stray light, would outvote the tissue.
_LEAST_BUSY = 1e-3
#: A pixel with less than this share of the usual light over the dark says nothing of the flat.
_DIMMEST = 1e-3


def _busyness(planes: Floats) -> Floats:
    down, across = np.gradient(planes, axis=(1, 2))
    busy = scipy.ndimage.uniform_filter(down**2 + across**2, (1, 3, 3))
    usual = np.median(busy[:, ::3, ::3], axis=(1, 2), keepdims=True)
    return busy + (_QUIETEST * usual + _LEAST_BUSY)


def _gram(weights: Floats, rows: Floats, columns: Floats) -> Floats:
    """The weighted products of all splines that are one of the `rows` times one of the `columns`."""
    down, across = (np.einsum("pa,pb->pab", each, each).reshape(-1, SIZE) for each in (rows, columns))
    return (down.T @ weights @ across).reshape((KNOTS,) * 4).swapaxes(1, 2).reshape(SIZE, SIZE)


class Pairs:
    """Pairs of nearby pixels in thumbnails (field, row, column), in units of their usual brightness."""

    def __init__(self, images: Floats) -> None:
        self._images, self._known = np.nan_to_num(images).astype(np.float32), ~np.isnan(images)
        self.axes = [basis(range(n), n) for n in images.shape[1:]]
        self._folds = np.array_split(np.arange(len(images)), FOLDS)

    def _kinds(self) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...], Floats, Floats]]:
        """For each lag and direction: the nearer pixels, the further ones, and the splines' differences."""
        (rows, columns), every = self.axes, slice(None)
        for lag in _LAGS:
            near, far = slice(None, -lag), slice(lag, None)
            if lag < len(rows):
                yield (every, near), (every, far), rows[far] - rows[near], columns
            if lag < len(columns):
                yield (every, every, near), (every, every, far), rows, columns[far] - columns[near]

    def equations(self, log_flat: Floats, dark: Floats) -> tuple[Floats, Floats]:
        """A matrix and a vector for each fold, linearised round these splines. The flat's comes first."""
        light = self._images - surface(dark, *self.axes).astype(np.float32)
        usable = self._known & (light > _DIMMEST)
        light = np.where(usable, light, np.float32(1))
        even = np.log(light) - surface(log_flat, *self.axes).astype(np.float32)
        # A pixel's own noise is in its misfit, so its brightness is judged by its neighbours.
        busy, around = _busyness(even), (9 * scipy.ndimage.uniform_filter(light, (1, 3, 3)) - light) / 8
        grams, pulls = np.zeros((FOLDS, 3, SIZE, SIZE)), np.zeros((FOLDS, 2, SIZE))
        for near, far, rows, columns in self._kinds():
            misfit, scatter = even[far] - even[near], busy[far] + busy[near]
            if not log_flat.any():  # The shading itself is still in the misfit.
                scatter += np.median(np.square(misfit[:, ::3, ::3]), axis=(1, 2), keepdims=True)
            weights = (usable[far] & usable[near]) * scatter / np.square(scatter + np.square(misfit) / 4)
            # A dark that is wrong matters the more, the dimmer a pair is.
            dimness = 2 / (around[far] + around[near])
            dimmed = weights * dimness
            terms = weights, dimmed, dimmed * dimness, weights * misfit, dimmed * misfit
            for k, fold in enumerate(self._folds):
                sums = [term[fold].sum(axis=0) for term in terms]
                grams[k] += [_gram(each, rows, columns) for each in sums[:3]]
                pulls[k] += [(rows.T @ each @ columns).ravel() for each in sums[3:]]
        # A higher mean of the dark deepens the shading that is left to the flat.
        effect = scipy.linalg.block_diag(np.eye(SIZE), np.eye(SIZE) - log_flat[:, np.newaxis] / SIZE)
        matrices = effect.T @ np.block([[grams[:, 0], grams[:, 1]], [grams[:, 1], grams[:, 2]]]) @ effect
        return matrices, pulls.reshape(FOLDS, -1) @ effect + matrices @ np.r_[log_flat, dark]
