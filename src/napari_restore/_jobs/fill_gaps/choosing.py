"""Choosing the nodata that is to be filled, and warning of a mask or a nodata value that seems mistaken."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.layout import Tile
from ..._core.types import Mask
from ..._engine.block import Block, Change, Status
from ..._engine.image import Image
from ..._engine.plan import Verdict, caution
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..._noise.model import NoiseModel
from . import collar
from .declaration import Options

NO_NODATA = "There are no gaps to fill, since the image has no nodata value. Name it, as in nodata=0."
_PASSED_OVER = (
    "Some nodata was left because it is joined to the edge, though other dates have data there. "
    'fill_holes="all" would fill it.'
)
#: Random sampling is known to keep as few as 5% of the pixels. A map of the good pixels marks more than this.
_MOST_MASKED = 0.97
#: Floats with this share of one lowest value, and no NaN, look as if that value were their nodata.
_LIKE_NODATA = 0.01
#: The edge of the parts in which the collar is looked for.
_EDGE = 1024


def too_wide(nodata: Mask, max_gap: int, is_signal: bool) -> Mask:
    """The `nodata` pixels that lie in a square of nodata wider than `max_gap`.

    A quarter of the square may lie beyond the edge, so a collar stays whole where it narrows against it.
    """
    if not max_gap or not nodata.any():
        return nodata
    from scipy import ndimage

    size = 1 if is_signal else max_gap + 1, max_gap + 1
    padded = np.pad(nodata, [(n // 4, n // 4) for n in size], constant_values=True)
    opened = ndimage.grey_opening(padded.view(np.uint8), size, mode="constant", cval=0).view(bool)
    return opened[tuple(slice(n // 4, n // 4 + length) for n, length in zip(size, nodata.shape, strict=True))]


def seeks_nodata(options: Options) -> bool:
    """Whether the options would be of no use in an image without nodata."""
    return options.takes_nodata and not (options.masked and options.fill_holes == "all")


class ChooseNodata(Step[Options]):
    """Marks as gaps the nodata that is narrow enough, or that is not part of the collar."""

    name = "nodata"

    def declare(self) -> Traits:
        options = self.options
        return Traits(
            Change.DEFECTS,
            halo=options.max_gap + 1 if options.max_gap else 0,
            takes="volume",
            takes_mosaics=True,
            reads_guesses=False,
            marks=Status.GAP,
            fills_nodata=options.takes_nodata,
            cost=0.01,
        )

    def _parts(self, samples: Sequence[Sample], tile: Tile) -> list[collar.Part]:
        blocks = [next(sample.blocks()) for sample in samples]
        wide = (too_wide(block.where(Status.NODATA), self.options.max_gap, False) for block in blocks)
        return [collar.part_of(each[tile.within(blocks[0].window)], tile) for each in wide]

    def estimate(self, image: Image) -> Node:
        """The collar of each channel, if all holes are to be filled."""
        if not self.options.fill_holes:
            return None
        joint = image.without_previews().jointly()
        parts = joint.on_tiles(self._parts, edge=_EDGE, halo=self.traits.halo or 0)
        return joint.combine(lambda tiles: list(map(collar.join, zip(*tiles, strict=True))), parts)

    def _mistakes(self, samples: Sequence[Sample], lacks_nodata: bool) -> Verdict | None:
        blocks, warnings = list(samples[0].blocks()), []
        values, marked = np.stack([each.values for each in blocks]), np.stack([each.gaps for each in blocks])
        nodata = np.stack([each.where(Status.NODATA) for each in blocks])
        blank = np.mean([each.where(Status.BLANK) for each in blocks])
        if lacks_nodata and not nodata.any() and max(np.mean(values == values.min()), blank) > _LIKE_NODATA:
            warnings.append(NO_NODATA)
        left, under = (values[part & ~nodata] for part in (~marked, marked))
        only_blanks = (not len(left) or left.min() == left.max()) and len(under) and under.min() < under.max()
        if self.options.masked and (only_blanks or marked.mean() > _MOST_MASKED):
            warnings.append(
                f"The mask marks {marked.mean():.0%} of the pixels, and leaves next to nothing to fill from. "
                "Nonzero means fill, so invert it if it marks the good pixels."
            )
        return caution(*warnings)

    def check(self, image: Image, estimate: Node) -> Node:
        """Warn of a mistaken mask or nodata value in the first plane. A later date may be all cloud."""
        if image.frames or any(image.plane):
            return None
        lacks_nodata = (
            seeks_nodata(self.options) and image.setup.nodata is None and image.setup.dtype.kind == "f"
        )
        return (
            image.without_previews().jointly().on_sample(partial(self._mistakes, lacks_nodata=lacks_nodata))
        )

    def has_work(self, estimate: Any, model: NoiseModel, present: int) -> bool:
        return self.options.takes_nodata and bool(present & Status.NODATA)

    def _chosen(self, block: Block, collars: Sequence[collar.Runs] | None) -> Block:
        nodata = block.where(Status.NODATA)
        if collars is None:
            left = too_wide(nodata, self.options.max_gap, self.layout.is_signal)
        else:
            left = collar.within(collars[block.channel % len(collars)], block.window)
        return block.marked(nodata & ~left, Status.GAP | Status.NODATA)

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        yield [request.block.values for request in requests], 0.0
        planes = [self._chosen(request.block, request.estimate) for request in requests]
        if self.options.fill_holes is not True or len(planes) == 1:
            return planes
        known = ~np.all([plane.missing for plane in planes], axis=0)
        return [
            replace(each, notes=(_PASSED_OVER,)) if (each.stays_missing & known).any() else each
            for each in planes
        ]

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return ()
