"""What guides tell of the error that a smooth fill makes: the features that `guided_fill` weighs."""

from collections.abc import Sequence

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core.types import Floats, Mask

#: So many features are other ways to fill from the image alone.
UNGUIDED = 3
#: Similar pixels are sought within this distance.
_SEARCH = 48
#: Their weight fades from this distance, so that no ring shows where the search ends.
_SURE_SEARCH = 16
#: A guide's error is also taken after blurs of these widths, since its fine detail may be noise.
_BLURS = 1.0, 3.0
#: A guide must hold data in this share of the gaps.
_LEAST_COVER = 0.05
#: The likeness is fitted to detail that is finer than this many pixels.
_LIKENESS_DETAIL = 8.0
#: It is fitted at no more places than this.
_LIKENESS_PLACES = 30_000
#: The likeness tells this many kinds of land apart.
_KINDS = 24
#: Its ridge is this share of each term's energy.
_LIKENESS_RIDGE = 3e-3
#: A second search for similar pixels is this many times as strict, on guides without their noise.
_STRICT = 3
#: The likeness's local gain is read from detail this fine.
_GAIN_DETAIL = 2.5
#: It is read in a window of this width.
_GAIN_WINDOW = 6.0
#: It is drawn to 1 by this share.
_GAIN_PRIOR = 0.1
#: The plate that follows edges passes through the known pixels to within this variance.
_TIGHT = 1e-5
#: Things are followed this many pixels from one frame to another.
_FURTHEST_MOVE = 6
#: Their fit is judged in a window of this width.
_MOVE_WINDOW = 4.0


def smooth_fill(image: Floats, unknown: Mask, stiffness: float = 1.0) -> Floats:
    return kernels.interpolate.interpolate(image, unknown, stiffness, sweeps=16)


def _tamed(plane: Floats, lacking: Mask) -> Floats:
    """In units of the usual spread, with the extremes pulled in, so that a guide's clouds do not rule."""
    low, middle, high = np.quantile(plane[~lacking][::7], [0.16, 0.5, 0.84]).tolist()
    return np.arcsinh((plane - middle) / max((high - low) / 2, 0.01))


def _among_similar(
    values: Sequence[Floats], looks: Sequence[Floats], unknown: Mask, places: Floats
) -> Floats:
    """For each place, the mean of each of `values` over the known pixels that are alike in `looks`."""
    means = np.empty((len(places), len(values)), np.float32)
    kernels.similar.means(
        np.dstack(values), np.dstack(looks), ~unknown, places, kernels.similar.spiral(_SEARCH), means
    )
    return means


def _nearness(unknown: Mask) -> Floats:
    """1 near the known pixels, and 0 where the search for similar ones finds none."""
    if kernels.windows.dilate(~unknown, _SURE_SEARCH * 2 // 3).all():
        return np.ones(unknown.shape, np.float32)
    return np.interp(scipy.ndimage.distance_transform_edt(unknown), [_SURE_SEARCH, 0.9 * _SEARCH], [1, 0])


def _local_gain(image: Floats, likeness: Floats, unknown: Mask) -> Floats:
    """How strongly the image's detail follows that of its likeness in the known pixels nearby."""
    blur, known = kernels.windows.gaussian, (~unknown).astype(np.float32)
    own, like = (
        (x - blur(x * known, _GAIN_DETAIL) / (blur(known, _GAIN_DETAIL) + 1e-4)) * known
        for x in (image, likeness)
    )
    prior = _GAIN_PRIOR * np.square(like).mean() + np.float32(1e-12)
    return (blur(own * like, _GAIN_WINDOW) + prior) / (blur(like * like, _GAIN_WINDOW) + prior)


def _standard(plane: Floats, known: Mask) -> Floats:
    """With a mean of 0 and a variance of 1 over the `known` pixels, unless those are flat."""
    values = plane[known]
    return (plane - values.mean()) / (values.std() or np.float32(1))


class Guides:
    """Planes in any units, with NaN for no data. Those with none in the `wanted` pixels are dropped.

    Things may have moved in the `frames`, but not in the `still` planes.
    """

    def __init__(self, still: Sequence[Floats], frames: Sequence[Floats], wanted: Mask) -> None:
        self._planes, self._lacking, self._frames = [], [], []
        for k, plane in enumerate([*still, *frames]):
            lacking = np.isnan(plane)
            if np.mean(~lacking[wanted]) > _LEAST_COVER and (spread := plane[~lacking].std(dtype=float)) > 0:
                scaled = kernels.scaling.normalise(plane, lacking, plane[~lacking].mean(dtype=float), spread)
                self._planes.append(smooth_fill(scaled, lacking))
                self._lacking.append(lacking)
                if k >= len(still):
                    self._frames.append(self._planes[-1])
        self._blurred = [[kernels.windows.gaussian(each, width) for width in _BLURS] for each in self._planes]
        self._tamed = list(map(_tamed, self._planes, self._lacking))

    def __len__(self) -> int:
        return len(self._planes)

    def _terms(self) -> list[Floats]:
        """The guides, their slopes, which undo a small shift, and their nearness to kinds of land."""
        terms = [*self._tamed, *(kernels.windows.gaussian(each, _BLURS[0]) for each in self._tamed)]
        terms += [np.ascontiguousarray(slope) for each in self._tamed for slope in np.gradient(each)]
        order = np.argsort(sum(self._tamed), axis=None, kind="stable")
        for place in order[len(order) // (2 * _KINDS) :: len(order) // _KINDS + 1]:
            terms.append(np.exp(-sum(np.square(each - each.flat[place]) for each in self._tamed) / len(self)))
        return terms

    def likenesses(self, image: Floats, unknowns: Sequence[Mask]) -> list[Floats]:
        """The function of the guides whose detail is most like the image's, outside each of `unknowns`."""
        terms, step = self._terms(), image.size // _LIKENESS_PLACES + 1
        details = np.array(
            [
                (each - kernels.windows.gaussian(each, _LIKENESS_DETAIL)).ravel()[::step]
                for each in (*terms, image)
            ]
        )
        found = []
        for unknown in unknowns:
            kept = details[
                :, ~np.logical_or(unknown, np.mean(self._lacking, axis=0) > 0.5).ravel()[::step]
            ].astype(float)
            weights = solve_ridge(np.einsum("ik,jk->ij", kept, kept), _LIKENESS_RIDGE)
            found.append(np.asarray(sum(map(np.multiply, weights.tolist(), terms)), np.float32))
        return found

    def _followed(self, filled: Floats, unknown: Mask) -> Floats:
        """The smooth fill's error in the frames, once they are moved onto the image."""
        own, *frames = (_standard(each, ~unknown) for each in (filled, *self._frames))
        moved = kernels.motion.follow(own, ~unknown, frames, _FURTHEST_MOVE, _MOVE_WINDOW)
        return (moved - smooth_fill(moved, unknown)) * filled[~unknown].std()

    def features(
        self, image: Floats, likeness: Floats, unknown: Mask, places: Floats, moving: bool = True
    ) -> tuple[Floats, Floats]:
        """At the `places`, the smooth fill of `image`, and the features (place, feature).

        The last is that of motion, which is costly, and left at 0 unless things may be `moving`.
        """
        at, filled = tuple(places.T), smooth_fill(image, unknown)
        *_, bent = filled, *kernels.plate.bend(filled, unknown, _TIGHT, 0.0)
        means = _among_similar([filled, *self._tamed], self._tamed, unknown, places)
        looks = [
            likeness / (likeness.std() + 1e-12),
            *(kernels.windows.gaussian(each, _BLURS[0]) for each in self._tamed),
        ]
        strict = _among_similar([filled, likeness], [_STRICT * each for each in looks], unknown, places)
        others = bent, kernels.interpolate.biharmonic(filled, unknown), smooth_fill(image, unknown, 0)
        near = _nearness(unknown)[at]
        columns = [*(other[at] - filled[at] for other in others), near * (means[:, 0] - filled[at])]
        missed = (likeness - smooth_fill(likeness, unknown))[at]
        columns += [near * (strict[:, 0] - filled[at]), near * (likeness[at] - strict[:, 1])]
        columns += [missed, missed * _local_gain(filled, likeness, unknown)[at]]
        for k, (plane, lacking) in enumerate(zip(self._planes, self._lacking, strict=True)):
            errors = [(each - smooth_fill(each, unknown))[at] for each in (plane, *self._blurred[k])]
            errors.append(near * (self._tamed[k][at] - means[:, k + 1]))
            columns += [~lacking[at] * error for error in errors]
        follows = moving and self._frames and not unknown.all()
        columns.append(self._followed(filled, unknown)[at] if follows else np.zeros(len(places)))
        return filled[at], np.array(columns, float).T


def solve_ridge(sums: Floats, ridge: float) -> Floats:
    """The weights that best give the last term from the others, given the `sums` of their products."""
    return np.linalg.solve(sums[:-1, :-1] + np.diag(ridge * sums.diagonal()[:-1] + 1e-12), sums[:-1, -1])
