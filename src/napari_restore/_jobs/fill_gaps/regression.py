"""Predicting the gaps of each date from the dates that are clear there.

The gaps start as a straight line in time. Each plane is then regressed on the planes that are most like it,
and on their 3 x 3 means, and what that misses round a gap is spread into it. This is done twice, the clearest
planes first. Between the rounds, clear pixels are hidden to choose how far the other dates are trusted. The
weights are learnt once, from a sample, so all tiles fill alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core.types import Floats, Mask
from ..common.dates import interpolated
from ..common.thumbnails import spread

#: A plane is predicted from those up to this many dates away.
REACH = 32
#: It takes at most this many.
_MOST_PREDICTORS = 40
#: In each round, the share of its gaps in which they must be clear. The second can lean on the first's fill.
_COVERS = 0.7, 0.3
#: The ridges among which hidden pixels choose, as shares of the predictors' mean variance. The first round
#: takes the first. The last leaves little but the plane's own surroundings.
_RIDGES = 0.06, 0.02, 0.2, 1.0, 30.0
#: Pixels are hidden in every other square of this edge.
_HIDDEN = 16
#: A pixel counts for less from this many times the median misfit, as under a cloud that the mask has missed.
_SURPRISE = 3.0
#: A predictor's ridge falls with its correlation, from this one on.
_UNRELATED = 0.14
#: This share of whatever is broader than `_BROAD` pixels is left out of the fit. Haze is broad, and so are
#: the errors that spreading removes.
_BROAD_SHARE = 0.8
_BROAD = 4.0
#: The widths in pixels over which the residual is spread, in turn.
_SPREADS = 8.0, 3.0, 1.0
#: It fades where less than this share of the pixels within that width is clear.
_FADES = 0.05
#: A plane with fewer clear pixels in the sample is only interpolated in time.
_FEWEST_CLEAR = 100
#: The error is measured on this many planes.
_MOST_TESTED = 8
HALO = 32


class Step(NamedTuple):
    """One plane's prediction. Planes are numbered date by date, and then come the guide's bands."""

    target: int
    predictors: Floats
    #: The weights of the predictors, and then of their 3 x 3 means.
    weights: Floats
    constant: float


@dataclass(frozen=True)
class Dates:
    """How many planes were predicted from others, and how many had too little data and were interpolated."""

    predicted: int = 0
    interpolated: int = 0
    #: The error of a prediction in clear pixels that it was not fitted to, as a share of the band's spread.
    error: float = 0.0
    #: How many dates were moved onto the others for the prediction, and the furthest in pixels.
    shifted: int = 0
    furthest: float = 0.0


class Series(NamedTuple):
    #: For each plane. The mean is NaN in one that is too clouded to be learnt.
    means: Floats
    spreads: Floats
    steps: tuple[Step, ...]
    record: Dates
    #: That of each date, and then the guide's, if any was moved.
    offsets: tuple[complex, ...] = ()


def spread_into(prediction: Floats, plane: Floats, known: Mask) -> Floats:
    """The `plane` where it is `known`, and elsewhere the `prediction`, bent to meet it."""
    blur, weights = kernels.windows.gaussian, known.astype(np.float32)
    for width in _SPREADS if known.any() else ():
        residual = np.where(known, plane - prediction, np.float32(0))
        prediction = prediction + blur(residual, width) / (blur(weights, width) + np.float32(_FADES))
    return np.where(known, plane, prediction)


def _means_of(planes: Floats) -> Floats:
    return scipy.ndimage.uniform_filter(planes, 3, axes=(-2, -1))


def _where(known: Mask, planes: Floats) -> Floats:
    """Return ``planes[:, known]`` with each plane's values together in memory, which is quicker to use."""
    return planes.reshape(len(planes), -1).take(np.flatnonzero(known), axis=1)


class Filling:
    """Planes (date, band, row, column) and guides, with NaN in their gaps, on the way to being whole."""

    def __init__(self, dates: Floats, guides: Floats, times: Floats, means: Floats, spreads: Floats) -> None:
        self._shape, self._times = dates.shape, times
        self._raw = dates.reshape(-1, *dates.shape[2:])
        self._raw = np.concatenate([self._raw, guides], dtype=dates.dtype) if len(guides) else self._raw
        self._means, self._spreads = (each[:, None, None].astype(dates.dtype) for each in (means, spreads))
        self.known, self._count = ~np.isnan(self._raw), len(self._raw) - len(guides)
        self.planes = ((self._raw - self._means) / self._spreads).astype(np.float32, copy=False)
        own = self.planes[: self._count].reshape(dates.shape)
        own[...] = interpolated(own, times)
        np.nan_to_num(self.planes, copy=False)

    def take(self, step: Step) -> None:
        if self.known[step.target].all():
            return
        self.planes[step.target] = self.predicted(step, self.known[step.target])

    def predicted(self, step: Step, known: Mask) -> Floats:
        """Return the step's plane, with its prediction wherever it is not `known`."""
        sharp, smooth = np.einsum("kp,pyx->kyx", step.weights, self.planes[step.predictors])
        return spread_into(
            sharp + _means_of(smooth) + np.float32(step.constant), self.planes[step.target], known
        )

    def result(self) -> Floats:
        """Planes that could not be learnt are interpolated between the others."""
        own, is_learnt = slice(self._count), np.isfinite(self._means[: self._count, 0, 0])
        planes = self.planes[own] * self._spreads[own] + self._means[own]
        if not is_learnt.all():
            planes = interpolated(planes.reshape(self._shape), self._times).reshape(planes.shape)
            planes = np.where(
                np.isnan(planes),
                interpolated(self._raw[own].reshape(self._shape), self._times).reshape(planes.shape),
                planes,
            )
        for k in np.flatnonzero(~is_learnt & self.known[own].any(axis=(1, 2))):
            residual = np.nan_to_num(self._raw[k] - planes[k]).astype(np.float32)
            planes[k] += spread_into(np.zeros_like(residual), residual, self.known[k])
        return planes.reshape(self._shape)


def _predictors(filling: Filling, target: int, candidates: Floats, cover: float) -> Floats:
    known, gaps = filling.known[target], ~filling.known[target]
    where = gaps if np.count_nonzero(gaps) >= _FEWEST_CLEAR else known
    clear = np.count_nonzero(filling.known[candidates] & where, axis=(1, 2)) / np.count_nonzero(where)
    candidates, clear = candidates[clear > cover], clear[clear > cover]
    values = _where(known, filling.planes[np.r_[candidates, target]])
    values -= values.mean(axis=1, keepdims=True)
    likeness = np.square(values[:-1] @ values[-1]) / (np.square(values[:-1]).sum(axis=1) + 1e-30)
    return np.sort(candidates[np.argsort(-likeness * clear, kind="stable")[:_MOST_PREDICTORS]])


def _solved(sums: Floats, ridge: float) -> Floats:
    """Return the weights that best give the last term from the others, from the `sums` of their products."""
    own = sums.diagonal()
    doubts = (np.square(sums[:-1, -1]) / (own[:-1] * own[-1] + 1e-30) + _UNRELATED**2) ** -0.5
    ridges = ridge * own[:-1].mean() * doubts / np.exp(np.log(doubts).mean())
    return np.linalg.solve(sums[:-1, :-1] + np.diag(ridges + 1e-12), sums[:-1, -1])


def _regress(filling: Filling, target: int, predictors: Floats, known: Mask, *ridges: float) -> list[Step]:
    """Return a step for each of the `ridges`."""
    blur = kernels.windows.gaussian
    planes, weights = filling.planes[np.r_[predictors, target]], known.astype(np.float32)
    broad = _where(known, np.array([blur(plane * weights, _BROAD) for plane in planes]))
    broad *= _BROAD_SHARE / blur(weights, _BROAD)[known]
    table = _where(known, np.concatenate([planes[:-1], _means_of(planes[:-1]), planes[-1:]]))
    detail = table - np.concatenate([broad[:-1], broad])
    detail -= detail.mean(axis=1, keepdims=True)
    rough = _solved((detail @ detail.T).astype(float), ridges[0]).astype(np.float32)
    misfit = np.abs(detail[-1] - rough @ detail[:-1])
    trust = 1 / np.hypot(1, misfit / (_SURPRISE * np.median(misfit) + 1e-9))
    detail *= np.sqrt(trust)
    sums, means = (detail @ detail.T).astype(float), (table @ trust / trust.sum()).astype(float)
    return [
        Step(target, predictors, found.reshape(2, -1).astype(np.float32), means[-1] - found @ means[:-1])
        for found in (_solved(sums, ridge) for ridge in ridges)
    ]


def _held_out_errors(filling: Filling, steps: Sequence[Step]) -> Floats:
    """Return (plane, ridge): the error in clear pixels of some steps' planes that are hidden from the fit."""
    rows, columns = np.ogrid[: filling.known.shape[1], : filling.known.shape[2]]
    is_hidden, errors = (rows // _HIDDEN + columns // _HIDDEN) % 2 == 1, []
    for step in spread(list(steps), _MOST_TESTED):
        seen, hidden = (filling.known[step.target] & each for each in (~is_hidden, is_hidden))
        if min(np.count_nonzero(seen), np.count_nonzero(hidden)) >= _FEWEST_CLEAR:
            trials = _regress(filling, step.target, step.predictors, seen, *_RIDGES)
            misses = (filling.predicted(each, seen) - filling.planes[step.target] for each in trials)
            errors.append([np.sqrt(np.mean(np.square(each[hidden]))) for each in misses])
    return np.array(errors or [[0.0] * len(_RIDGES)])


def _round(
    filling: Filling, targets: Sequence[int], usable: Floats, dates: Floats, cover: float, ridge: float
) -> Iterator[Step]:
    """Fill each of the `targets` once. `dates` has that of each plane, and NaN for the guide's."""
    for target in targets:
        near = usable[(usable != target) & ~(np.abs(dates[usable] - dates[target]) > REACH)]
        if len(predictors := _predictors(filling, target, near, cover)):
            (step,) = _regress(filling, target, predictors, filling.known[target], ridge)
            filling.take(step)
            yield step


def learn(dates: Floats, guides: Floats, times: Floats, is_whole: bool) -> Series:
    """From a sample, as for `Filling`. Unless it `is_whole`, planes that look clear in it are learnt too."""
    planes = np.ma.masked_invalid(np.concatenate([dates.reshape(-1, *dates.shape[2:]), guides]))
    is_usable = planes.count(axis=(1, 2)) >= min(_FEWEST_CLEAR, planes[0].size // 2 + 1)
    means, squares = (
        np.ma.filled(each, np.nan) for each in (planes.mean(axis=(1, 2)), planes.var(axis=(1, 2)))
    )
    # A band has one spread on all dates, so that a date with little contrast is not stretched.
    count = len(planes) - len(guides)
    by_band = np.ma.masked_invalid(squares[:count].reshape(dates.shape[:2])).mean(axis=0).filled(1)
    spreads = np.sqrt(np.nan_to_num(np.r_[np.tile(by_band, len(dates)), squares[count:]]))
    means, spreads = np.where(is_usable, means, np.nan), np.where(spreads > 0, spreads, 1)
    of_planes = np.r_[np.repeat(np.arange(len(dates)), dates.shape[1]), np.full(len(guides), np.nan)]
    filling = Filling(dates, guides, times, means, spreads)
    usable, clear = np.flatnonzero(is_usable), filling.known.mean(axis=(1, 2))
    targets = sorted(
        (k for k in usable.tolist() if k < count and (clear[k] < 1 or not is_whole)), key=lambda k: -clear[k]
    )
    first = list(_round(filling, targets, usable, of_planes, _COVERS[0], _RIDGES[0]))
    errors = _held_out_errors(filling, first)
    best = int(np.log(errors + 1e-9).mean(axis=0).argmin())
    steps = (*first, *_round(filling, targets, usable, of_planes, _COVERS[1], _RIDGES[best]))
    predicted = len({step.target for step in steps if clear[step.target] < 1})
    error = float(f"{np.median(errors[:, best]):.2g}")
    return Series(means, spreads, steps, Dates(predicted, int(np.count_nonzero(~is_usable[:count])), error))
