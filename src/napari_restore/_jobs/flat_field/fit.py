"""Learning the shading from thumbnails of many fields, by reweighted Gauss-Newton steps.

The dark is what makes bright and dim pixels agree on the flat. How stiff the flat is, and whether the dark is
more than one number, is decided by how well a fit foretells the fields that it was not shown.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..._core.types import Floats
from .pairs import FOLDS, SIZE, Pairs
from .shading import Shading, roughness, surface

#: Fewer unrelated fields than this cannot tell the specimen from the shading.
FEWEST_FIELDS = 4
#: A smaller thumbnail than this shows no shading.
_SMALLEST = 8
_ROUNDS = 6
#: The weights of the flat's roughness among which cross-validation chooses. Few fields get the last.
_STIFFNESSES = 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0
#: The costs that are tried for the stray light's roughness.
_STRAY_COSTS = 1e-3, 1e-2, 0.1
#: Stray light is allowed for only if it foretells this much more of the shading.
_STRAY_GAIN = 1.02
#: The offset stays near its first guess unless the pairs' brightness varies by the root of this share.
_OFFSET_PRIOR = 2e-3
#: The dark lies under all but this share of the pixels, which leaves room for dead ones.
_DARKEST = 0.002
#: It lies further under them by this share of the background's range, since no corner is wholly unlit.
_LEAST_LIGHT = 0.3
#: The offset is likely to lie within this share of the way from its first guess to the most that it can be.
_DOUBT = 0.3
#: The directions in which the two splines can change if the dark is one number.
_WITH_OFFSET = np.vstack([np.eye(SIZE, SIZE + 1), np.eye(SIZE + 1)[[-1] * SIZE]])


class Field(NamedTuple):
    thumbnail: Floats
    #: The value at which the photon noise would vanish, if there is any. The camera's offset is near it.
    noiseless: float | None


class _Step:
    """The normal equations of one round, and the priors that go with them."""

    def __init__(self, matrices: Floats, vectors: Floats, doubt: float) -> None:
        """`doubt` is how far the offset is likely to lie from its first guess."""
        self._matrices, self._vectors, self._total = matrices, vectors, matrices.sum(axis=0)
        self._of_flat, self._of_dark = self._total[:SIZE, :SIZE], self._total[SIZE:, SIZE:]
        self._bends, self._slopes = roughness(3), roughness(1)
        self._toward_guess = 1e-4 * np.trace(self._of_dark) / SIZE + 1e-12
        prior, cross = self._prior(1.0), self._total[:SIZE, SIZE:].sum(axis=1)
        # What a change in the offset does that no change in the flat could.
        shown = self._of_dark.sum() - cross @ np.linalg.solve(self._of_flat + prior[:SIZE, :SIZE], cross)
        offsets = [self._solve(prior, _WITH_OFFSET, without)[-1] for without in range(FOLDS)]
        jackknife = (FOLDS - 1) * np.var(offsets)
        self._toward_guess += _OFFSET_PRIOR * self._of_dark.sum()
        self._has_contrast = shown > 2 * self._toward_guess
        self._toward_guess += abs(shown) * jackknife / doubt**2
        #: Whether the images say more of the offset than the first guess does.
        self.shows_offset = bool(shown > self._toward_guess)

    def _prior(self, stiffness: float, stray_cost: float = 0.0) -> Floats:
        flat_unit, dark_unit = (np.trace(each) / SIZE + 1e-12 for each in (self._of_flat, self._of_dark))
        return scipy.linalg.block_diag(
            flat_unit * (stiffness * self._bends + 1e-6 * np.eye(SIZE)),
            dark_unit * stray_cost * (self._bends + self._slopes) + self._toward_guess / SIZE**2,
        )

    def _solve(self, prior: Floats, free: Floats, without: int | None = None) -> Floats:
        """The likeliest combination of the `free` directions."""
        kept = np.arange(FOLDS) != without
        matrix = free.T @ (self._matrices[kept].sum(axis=0) + prior) @ free
        return free @ np.linalg.solve(matrix, free.T @ self._vectors[kept].sum(axis=0))

    def _foretold(self, prior: Floats, free: Floats) -> float:
        """By how much the misfit of each fold falls, with a fit to the others."""
        fits = (self._solve(prior, free, without) for without in range(FOLDS))
        return sum(2 * x @ b - x @ a @ x for x, a, b in zip(fits, self._matrices, self._vectors, strict=True))

    def splines(self, finds_dark: bool, has_many: bool) -> Floats:
        """The spline coefficients of the flat's logarithm, followed by those of the dark."""
        free = _WITH_OFFSET if finds_dark else _WITH_OFFSET[:, :-1]
        if not has_many:
            return self._solve(self._prior(_STIFFNESSES[-1]), free)
        plain, stiffness = max((self._foretold(self._prior(each), free), each) for each in _STIFFNESSES)
        if finds_dark and self._has_contrast:
            every = np.eye(2 * SIZE)
            best, cost = max((self._foretold(self._prior(stiffness, c), every), c) for c in _STRAY_COSTS)
            if best > _STRAY_GAIN * plain > 0:
                return self._solve(self._prior(stiffness, cost), every)
        return self._solve(self._prior(stiffness), free)


def distinct_fields(images: Floats) -> float:
    """How many unrelated fields these amount to, by the correlations of their detail."""
    filled = np.where(np.isnan(images), np.nanmedian(images, axis=(1, 2), keepdims=True), images)
    blurred = scipy.ndimage.uniform_filter(filled, (1, 2, 2))
    detail = (blurred - scipy.ndimage.uniform_filter(filled, (1, 4, 4)))[:, 2:-2, 2:-2]
    detail = detail.reshape(len(images), -1)
    detail /= np.linalg.norm(detail, axis=1, keepdims=True) + 1e-300
    return float(np.sum(1 / np.maximum(np.square(detail @ detail.T).sum(axis=1), 1)))


def can_tell(images: Floats) -> bool:
    """Whether these are enough to tell the shading from the specimen."""
    return min(images.shape[1:]) >= _SMALLEST and distinct_fields(images) >= FEWEST_FIELDS


def _bounds_of_dark(images: Floats, noiseless: float | None) -> tuple[float, float, float]:
    """The least that the offset can be, a first guess, and the most."""
    darkest, usual = np.nanquantile(images, [_DARKEST, 0.5]).tolist()
    background = np.sort(images, axis=0)[len(images) // 4]
    spread = 2 * float(np.nanquantile(background, 0.4) - darkest) if np.isfinite(background).any() else 0.0
    most = darkest - _LEAST_LIGHT * spread
    guess = max(min(noiseless or 0.0, darkest - spread), 0.0) if darkest > 0 else darkest - spread
    return guess - 2 * (usual - guess), guess, max(most, guess)


def _rounded(values: Floats, unit: float = 1.0) -> tuple[float, ...]:
    return tuple(float(f"{value * unit:.5g}") for value in values.round(4)) if values.round(4).any() else ()


def fit(fields: Sequence[Field], offset: float | None, rounds: int = _ROUNDS) -> Shading:
    """Without an `offset`, it is estimated too."""
    seen = [
        each for each, _ in fields if np.isfinite(each).mean() > 0.1 and np.nanmin(each) < np.nanmax(each)
    ]
    if not seen or min(seen[0].shape) < _SMALLEST:
        return Shading(offset=offset or 0.0)
    images, hints = np.array(seen), [each.noiseless for each in fields if each.noiseless is not None]
    least, zero, most = _bounds_of_dark(images, float(np.median(hints)) if hints else None)
    zero, distinct = zero if offset is None else offset, distinct_fields(images)
    unit = max(float(np.nanmedian(images)) - zero, float(np.nanmean(np.abs(images - zero))) / 10)
    pairs, log_flat, dark = Pairs((images - zero) / unit), np.zeros(SIZE), np.zeros(SIZE)
    has_many = distinct >= FEWEST_FIELDS
    finds_dark = offset is None and has_many
    for number in range(rounds):
        step = _Step(*pairs.equations(log_flat, dark), _DOUBT * abs(most - zero) / unit + 1e-3)
        log_flat, dark = np.split(step.splines(finds_dark and number > 0, has_many), 2)
        if finds_dark:
            dark += (np.clip(zero + unit * dark.mean(), least, most) - zero) / unit - dark.mean()
    log_flat -= np.log(np.exp(surface(log_flat, *pairs.axes)).mean())
    mean = float(surface(dark, *pairs.axes).mean())
    return Shading(
        _rounded(log_flat),
        float(f"{zero + mean * unit:.7g}") if offset is None else offset,
        _rounded(dark - mean, unit),
        round(distinct, 1),
        offset is not None or (has_many and step.shows_offset),
    )
