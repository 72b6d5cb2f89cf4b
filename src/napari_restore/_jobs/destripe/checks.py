"""Whether what destriping would take out may be the specimen."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._core.types import Floats
from ..._core.words import percent, span
from ..._engine.plan import Verdict, caution, skip
from .frame import Field
from .ripples import Ripple

#: Two waves are those of one lattice if their periods agree to this share.
_SAME_PERIOD = 0.1
#: Stripes are as smooth as optics would make them if neighbouring lines are correlated by this much.
_SMOOTH = 0.6
#: Such stripes draw a warning from this share of the image's variance.
_MUCH = 0.25


def _is_lattice(waves: Sequence[Ripple]) -> bool:
    """Two sources of interference have no reason to share their period, and the axes of a crystal do."""
    periods = [1 / np.hypot(*wave.frequency) for wave in waves]
    return any(abs(one / other - 1) < _SAME_PERIOD for one, other in itertools.combinations(periods, 2))


def _is_smooth(field: Field) -> bool:
    lines = field.grid - field.grid.mean()
    return bool(np.sum(lines[:, 1:] * lines[:, :-1]) > _SMOOTH * np.sum(np.square(lines)))


def verdict(
    fields: Sequence[Field], waves: Sequence[Ripple], values: Floats, is_guess: bool
) -> Verdict | None:
    """Judge the stripes and the `waves` of a plane, beside a sample of its `values`.

    `is_guess` says that their direction was found in too small a plane.
    """
    periods = span([1 / np.hypot(*wave.frequency) for wave in waves] or [0])
    if _is_lattice(waves):
        return skip(
            f"Stripes were not removed, since waves with a period of {periods} pixels run in several "
            "directions, as in a real lattice. To remove stripes of the detector, name their direction."
        )
    notes = []
    if fields and is_guess:
        notes.append(
            "The image is too small to tell stripes from straight lines in the specimen. Look at what was "
            "removed, or name the direction of the stripes."
        )
    if waves:
        notes.append(
            "A periodic pattern was removed as interference. If the specimen itself is periodic, that was "
            "real. Look at what was removed, or name the direction of the stripes, which leaves such "
            "patterns."
        )
    for field in filter(_is_smooth, fields):
        size = field.summary.strength * (abs(np.nanmean(values)) if field.summary.gains else 1)
        if size**2 > _MUCH * np.nanvar(values):
            notes.append(
                f"The stripes that were removed are broad, and over {percent(_MUCH)} of the image's "
                "contrast. They may be real, as fibres, layers or rows of crops are. Look at what was "
                "removed."
            )
    return caution(*notes)
