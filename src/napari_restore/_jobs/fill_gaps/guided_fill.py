"""Filling gaps with the structure of other planes, bands and dates.

Each guide is filled under the image's own mask, so its error there is known. The image's error is a weighted
sum of those. The weights are learnt where the image is known, under shifted copies of the mask. So a guide
lends structure and never values, and one that tells nothing gets no weight. Beside a smooth fill, a mean over
similar pixels takes part (Chen, Zhu, Vogelmann, Gao and Jin, "A simple and effective method for filling gaps
in Landsat ETM+ SLC-off images"). So do the other frames, moved to where their things are in this one.
"""

import itertools
from collections.abc import Generator, Iterable, Sequence

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats, Mask
from ..._engine.block import Block, Status
from ..._engine.step import Iterates, Request
from .guides import UNGUIDED, Guides, solve_ridge
from .inputs import with_nan

#: How far the step looks, in pixels.
HALO = 64
#: How far it looks, in planes.
REACH = 2
#: The mask is shifted this many times.
_COPIES = 4
#: It is shifted by those of these distances that lay most of it on known pixels.
_SHIFTS = (9, 22, 34, 50, 70)
#: Each copy gives at most this many pixels to learn from.
_MOST_EXAMPLES = 12_000
#: A small mask is laid down often enough to give this many.
_ENOUGH_EXAMPLES = 1500
#: It is never laid down more often than this.
_MOST_TURNS = 64
#: The ridges that are tried, as shares of each feature's energy.
_RIDGES = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)
#: They are tried on squares of this edge.
_FOLD_EDGE = 24
#: The squares fall into this many groups, which are held out in turn.
_FOLDS = 4
#: Guides that explain less than this share of the error are not used.
_USELESS = 0.02
#: Motion is followed if it explains this share of the error that is otherwise left. In still stacks it
#: explains under 5% by chance, and then does harm. Among moving cells it explains 30% or more.
_MOVING = 0.15
#: So many bands to either side lend their structure.
_BANDS = 6
#: The earlier fill keeps this share in whatever the guides leave unexplained.
_EARLIER = 0.4


def _shifted(mask: Mask, down: int, across: int) -> Mask:
    return np.roll(mask, (down, across), (0, 1))


def _copies(gaps: Mask, known: Mask) -> list[Mask]:
    """Masks that are like the `gaps`, and lie on `known` pixels."""
    shifts = [(n * down, n * across) for n in _SHIFTS for down, across in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    count = int(np.count_nonzero(gaps))
    clear = known & ~kernels.windows.dilate(gaps, 1)
    shifts.sort(key=lambda shift: -round(20 * np.count_nonzero(_shifted(gaps, *shift) & clear) / count))
    copies = [_shifted(gaps, *shift) for shift in shifts[:_COPIES]]
    for turn in range(1, min(_ENOUGH_EXAMPLES // count, gaps.size // (8 * count), _MOST_TURNS)):
        # The plastic number's multiples spread evenly over a square.
        far = (int(turn * share % 1 * n) for share, n in zip((0.7549, 0.5698), gaps.shape, strict=True))
        copies[turn % _COPIES] |= _shifted(gaps, *far)
    return [copy & known for copy in copies]


def _regress(features: Floats, errors: Floats, places: Floats) -> tuple[Floats, float]:
    """The weights, and the squared error that they leave in places that they were not fitted to."""
    folds, both = (places // _FOLD_EDGE % 2) @ (2, 1), np.c_[features, errors]
    parts = np.array([np.einsum("ij,ik->jk", both[folds == k], both[folds == k]) for k in range(_FOLDS)])
    whole = parts.sum(axis=0)

    def left(ridge: float) -> float:
        held_out = [(np.r_[solve_ridge(whole - part, ridge), -1], part) for part in parts]
        return float(sum(weights @ part @ weights for weights, part in held_out))

    best = min(_RIDGES, key=left)
    return solve_ridge(whole, best), left(best)


def _learn(features: Floats, errors: Floats, places: Floats) -> tuple[Floats, float]:
    """The weights, and the share that the guides explain of the error that is left without them."""
    misfit = np.abs(errors - (features * _regress(features, errors, places)[0]).sum(axis=1))
    trust = 1 / np.sqrt(1 + misfit / (misfit.mean() + 1e-30))  # A few surprises must not set the weights.
    features, errors = features * trust[:, np.newaxis], errors * trust
    weights, left = _regress(features, errors, places)
    alone, left_alone = _regress(features[:, :UNGUIDED], errors, places)
    if left >= (1 - _USELESS) * left_alone:
        return np.pad(alone, (0, len(weights) - UNGUIDED)), 0.0
    return weights, 1 - left / left_alone


def _learn_still_or_moving(features: Floats, errors: Floats, places: Floats) -> tuple[Floats, float]:
    weights, explained = _learn(features[:, :-1], errors, places)
    if features[:, -1].any():
        moving, explained_moving = _learn(features, errors, places)
        if 1 - explained_moving < (1 - _MOVING) * (1 - explained):
            return moving, explained_moving
    return np.append(weights, 0), explained


def _measured(blocks: Iterable[Block]) -> list[Floats]:
    return [np.where(each.where(Status.MISSING | Status.FILLED), np.nan, each.values) for each in blocks]


def _filled(request: Request, bands: Sequence[Block]) -> Generator[None, None, Floats]:
    """Return the block's values, with what the guides add to the fill that it has."""
    block, frames = request.block, [neighbour.block for neighbour in request.neighbours.values()]
    image, unknown = block.values, block.where(Status.MISSING | Status.FILLED)
    gaps, given = (
        unknown & ~block.stays_missing,
        (with_nan(block.inputs.get(name)) for name in ("guide", "bands")),
    )
    guides = Guides([*_measured(bands), *itertools.chain(*given)], _measured(frames), gaps)
    if not guides:
        return image
    measured = ~block.where(Status.MISSING | Status.REPLACED)
    copies, examples = [copy for copy in _copies(gaps, measured) if copy.any()], []
    *likenesses, likeness = guides.likenesses(image, [*(unknown | copy for copy in copies), unknown])
    for copy, like in zip(copies, likenesses, strict=True):
        yield
        places = np.argwhere(copy)[:: np.count_nonzero(copy) // _MOST_EXAMPLES + 1].copy()
        filled, features = guides.features(image, like, unknown | copy, places)
        examples.append((features, image[tuple(places.T)] - filled, places))
    if not examples:
        return image
    weights, explained = _learn_still_or_moving(*map(np.concatenate, zip(*examples, strict=True)))
    if not explained and (unknown != block.missing).any():
        return image  # The overview joins the tiles better than a fill of each would.
    filled, features = guides.features(
        image, likeness, unknown, np.argwhere(gaps).copy(), moving=weights[-1] != 0
    )
    terms, image = features * weights, image.copy()
    earlier = image[gaps] - filled - terms[:, :UNGUIDED].sum(axis=1)
    image[gaps] = filled + terms.sum(axis=1) + _EARLIER * (1 - explained) ** 2 * earlier
    scaling = block.model.scaling
    return np.clip(image, scaling.black, scaling.white) if scaling.bounded else image


def solve(requests: Sequence[Request]) -> Iterates:
    """Return all channels of one plane with better values in their gaps, which hold a first fill."""
    bands = [request.block for request in requests]
    images = [band.values for band in bands]
    for c, band in enumerate(bands):
        if band.gaps.any() and band.model.sensor.kind != "classes" and min(band.values.shape) > 2:
            steps = _filled(requests[c], [*bands[max(c - _BANDS, 0) : c], *bands[c + 1 : c + 1 + _BANDS]])
            try:
                while next(steps) is None:
                    yield images, c / len(bands)
            except StopIteration as end:
                images[c] = end.value
    return list(map(Block.with_values, bands, images))
