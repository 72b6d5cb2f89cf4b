"""The gain and the offset that bring an image to a reference which was exposed otherwise."""

from typing import Any

import numpy as np

from .._core.layout import Layout, Tile
from .._core.types import Array, Floats
from .._core.values import absent
from .._tiling import schedule
from .._tiling.graph import Graph

#: The gains differ if the contrasts do by this share, or else the means.
_DIFFERENT = 0.25


def _moments(layout: Layout, nodata: float | None, reference: Array, image: Array) -> Floats:
    """For each channel: the count, both means, and the sums of squares and products about them."""
    found = np.zeros((layout.channels, 6))
    for moments, x, y in zip(found, layout.unpack(reference), layout.unpack(image), strict=True):
        if (valid := ~(absent(x, nodata) | absent(y, nodata))).any():
            a, b = (np.ma.getdata(each)[valid].astype(float) for each in (x, y))
            means = a.mean(), b.mean()
            a, b = a - means[0], b - means[1]
            moments[:] = len(a), *means, np.sum(a * a), np.sum(b * b), np.sum(a * b)
    return found


def lines(
    reference: Array, image: Array, layout: Layout, nodata: float | None, always: bool
) -> schedule.Running[Floats | None]:
    """The gains and the offsets (2, channel). Unless it is `always` to fit, None if the gains are alike."""

    def build(graph: Graph, tile: Tile) -> Any:
        return graph.add(
            "fit", _moments, layout, nodata, *(graph.read(a, layout.at(tile)) for a in (reference, image))
        )

    tiles, by_channel = layout.tiles(), dict[int, list[Floats]]()
    for tile, part in zip(tiles, (yield from schedule.gather(tiles, build)), strict=True):
        for channel, moments in enumerate(part, layout.channel_of(tile.plane, 0)):
            by_channel.setdefault(channel, []).append(moments)
    found, differ = [], False
    for _, parts in sorted(by_channel.items()):
        counts, x, y, xx, yy, xy = np.transpose(parts)
        total = max(counts.sum(), 1)
        mean_x, mean_y = counts @ x / total, counts @ y / total
        x, y = x - mean_x, y - mean_y
        xx, yy, xy = (
            np.sum(own + counts * a * b) / total for own, a, b in ((xx, x, x), (yy, y, y), (xy, x, y))
        )
        gain = xy / yy if yy else 0.0
        found.append((gain, mean_x - gain * mean_y))
        # Noise raises the image's variance and impulses lower its covariance, so each tells only one way.
        contrast_differs = xy - xx > _DIFFERENT * xx or (xx - yy) > 2 * _DIFFERENT * xx
        differ |= contrast_differs or abs(mean_x - mean_y) > _DIFFERENT * max(abs(mean_x), xx**0.5)
    return np.transpose(found) if always or differ else None
