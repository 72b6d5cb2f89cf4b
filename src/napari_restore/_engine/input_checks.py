"""Arguments that are valid, but most likely not what was meant. Each draws a warning that names the cure."""

import numpy as np

from .._core.notes import warn
from .._core.types import Array
from .._core.values import absent
from .masks import Reading, marks_of
from .setup import Setup

#: Random sampling is known to keep as few as 5% of the pixels. A map of the good pixels marks more than this.
_MOST_MASKED = 0.97
#: Floats with this share of one lowest value, and no NaN, look as if that value were their nodata.
_LIKE_NODATA = 0.01


_NO_NODATA = "There are no gaps to fill, since the image has no nodata value. Name it, as in nodata=0."


def _seeks_nodata(setup: Setup) -> bool:
    selection = setup.selection
    fills_a_mask_from_other_dates = selection.masked and selection.everything
    return selection.takes_nodata and setup.nodata is None and not fills_a_mask_from_other_dates


def before_reading(setup: Setup, image: Array) -> None:
    """Warn of those that show without reading a pixel."""
    masked = np.ma.isMaskedArray(getattr(image, "_meta", image)) or getattr(image, "is_masked", False)
    if _seeks_nodata(setup) and image.dtype.kind != "f" and not masked:
        warn(_NO_NODATA)
    if setup.guided and not setup.selection.takes_any:
        warn(
            "The guide is not used, since nothing is to be filled. Give a mask, or a width as in max_gap=16."
        )


def may_be_in_sample(setup: Setup) -> bool:
    return setup.selection.masked or _seeks_nodata(setup)


def in_sample(setup: Setup, patches: list[list[Reading]]) -> list[str]:
    """Those that show in patches of a plane, and of its mask."""
    layout = setup.layout
    stacked = np.ma.stack([layout.unpack(block)[0] for ((block, *_),) in patches])
    values, missing, found = np.ma.getdata(stacked), absent(stacked, setup.nodata), []
    unnamed = _seeks_nodata(setup) and values.dtype.kind == "f" and not missing.any()
    if unnamed and np.mean(values == values.min()) > _LIKE_NODATA:
        found.append(_NO_NODATA)
    if setup.selection.masked:
        marked = np.stack([marks_of(mask, setup)[0] for ((_, mask, _),) in patches])
        left, under = (values[part & ~missing] for part in (~marked, marked))
        only_blanks = (not len(left) or left.min() == left.max()) and len(under) and under.min() < under.max()
        if only_blanks or marked.mean() > _MOST_MASKED:
            found.append(
                f"The mask marks {marked.mean():.0%} of the pixels, and leaves next to nothing to fill from. "
                "Nonzero means fill, so invert it if it marks the good pixels."
            )
    return found
