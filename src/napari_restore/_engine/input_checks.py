"""Arguments that are valid, but most likely not what was meant. Each draws a warning that names the cure."""

import numpy as np

from .._core.layout import Layout
from .._core.notes import warn
from .._core.types import Array, Floats
from .._core.values import absent
from .._recipe.recipe import Recipe
from .inputs import Reading
from .marks import marks_of

#: A PSF stands on an offset if its two outermost rings are level to the first share, and the offset holds the
#: second share of its sum. In fewer pixels a side than the third number, the rings are part of the peak.
_LEVEL, _OFFSET_SHARE, _LEAST_SIDE = 0.15, 0.1, 7
#: Random sampling is known to keep as few as 5% of the pixels. A map of the good pixels marks more than this.
_MOST_MASKED = 0.97
#: Floats with this share of one lowest value, and no NaN, look as if that value were their nodata.
_LIKE_NODATA = 0.01


def _seeks_nodata(recipe: Recipe) -> bool:
    return bool(recipe.max_gap or recipe.fill_holes) and recipe.nodata is None


def in_recipe(recipe: Recipe, image: Array) -> None:
    """Those that show without reading a pixel."""
    masked = np.ma.isMaskedArray(getattr(image, "_meta", image)) or getattr(image, "is_masked", False)
    if _seeks_nodata(recipe) and image.dtype.kind != "f" and not masked:
        warn(_NO_NODATA)
    if recipe.guided and not (recipe.masked or recipe.max_gap or recipe.fill_holes):
        warn(
            "The guide is not used, since nothing is to be filled. Give a mask, or a width as in max_gap=16."
        )
    if recipe.psf is not None:
        _in_psf(np.array(recipe.psf))


_NO_NODATA = "There are no gaps to fill, since the image has no nodata value. Name it, as in nodata=0."


def _in_psf(psf: Floats) -> None:
    plane = psf.reshape(-1, *psf.shape[-2:]).sum(axis=0)
    background = float(np.median(psf)) if psf.min() > 0 else 0.0
    if min(plane.shape) >= _LEAST_SIDE:
        outer, inner = (
            np.median(np.r_[part[[0, -1]].ravel(), part[:, [0, -1]].ravel()])
            for part in (plane, plane[1:-1, 1:-1])
        )
        level = abs(inner - outer) < _LEVEL * outer and plane.max() > (1 + 2 * _LEVEL) * outer
        if level and outer * plane.size > _OFFSET_SHARE * plane.sum():
            warn(
                f"The psf stands on an offset of about {background:.3g}, which spoils the result. Subtract it."
            )
    top = np.where(psf - background >= (psf.max() - background) / 2, psf, 0)
    away = [
        np.average(places, weights=top) - n // 2
        for places, n in zip(np.indices(psf.shape), psf.shape, strict=True)
    ]
    if np.abs(away).max() > 0.9:
        shift = ", ".join(f"{each:+.1f}" for each in away)
        warn(f"The psf is off centre by ({shift}) pixels, which shifts the image. Crop it round its peak.")


def may_be_in_sample(recipe: Recipe) -> bool:
    return recipe.masked or _seeks_nodata(recipe)


def in_sample(recipe: Recipe, layout: Layout, patches: list[list[Reading]]) -> list[str]:
    """Those that show in patches of a plane, and of its mask."""
    stacked = np.ma.stack([layout.unpack(block)[0] for ((block, _),) in patches])
    values, missing, found = np.ma.getdata(stacked), absent(stacked, recipe.nodata), []
    unnamed = _seeks_nodata(recipe) and values.dtype.kind == "f" and not missing.any()
    if unnamed and np.mean(values == values.min()) > _LIKE_NODATA:
        found.append(_NO_NODATA)
    if recipe.masked:
        marked = np.stack([marks_of(mask, layout, recipe)[0] for ((_, mask),) in patches])
        left, under = (values[part & ~missing] for part in (~marked, marked))
        only_blanks = (not len(left) or left.min() == left.max()) and len(under) and under.min() < under.max()
        if only_blanks or marked.mean() > _MOST_MASKED:
            found.append(
                f"The mask marks {marked.mean():.0%} of the pixels, and leaves next to nothing to fill from. "
                "Nonzero means fill, so invert it if it marks the good pixels."
            )
    return found
