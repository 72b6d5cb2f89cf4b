"""Dividing by the flat field: that of the user's frames, or one learnt from all planes of a channel."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..._core.declarations import FRAMES
from ..._core.layout import Plane, Tile
from ..._core.notes import warn
from ..._core.types import Array, Floats
from ..._core.words import percent, span
from ..._engine.block import Block
from ..._engine.image import Image
from ..._engine.inputs import Input
from ..._engine.plan import Plan, Verdict, caution, estimates_in, skip
from ..._engine.samples import Sample
from ..._engine.step import Node, Pooling, Step, Traits
from ..._noise.model import NoiseModel
from ..base import Job, PlansByPlane
from ..common import blocks, thumbnails
from . import fit
from .declaration import Options
from .frames import Calibration
from .shading import Shading, basis

#: More fields than this hardly improve the estimate.
_MOST_FIELDS = 64
#: The diagnosis names shading where the dimmest part gets less than this share of the brightest's light.
_WORTH_SAYING = 0.85
#: It reads this many fields, unless they hold more than `_MOST_ADVISED` pixels.
_ADVISED_FIELDS = 12
_MOST_ADVISED = 2**26


def _field(sample: Sample) -> fit.Field:
    """The thumbnail of one plane over any dark frames, and a hint at its offset."""
    scaling, sensor, dark = sample.model.scaling, sample.model.sensor, sample.input("dark")
    noiseless = scaling.offset - scaling.scale * sensor.dark_noise**2 / sensor.gain if sensor.gain else None
    thumbnail = thumbnails.of_frames(sample)[0]
    return fit.Field(thumbnail if dark is None else thumbnail - thumbnails.binned(dark[0].data), noiseless)


def _verdict(shading: Shading | None) -> Verdict | None:
    if shading is None:
        return None
    if not shading.is_possible:
        return skip(
            "The flat field was not applied, since no lens could have made the one that was estimated. These "
            "images do not show the shading apart from the specimen. Give flat frames, or different fields."
        )
    if shading.fields < fit.FEWEST_FIELDS:
        return caution(
            "There is only one image, or too few that differ, so the specimen may enter the flat. Look "
            f"at the flat, or give flat frames, or at least {2 * fit.FEWEST_FIELDS} different fields."
        )
    if shading.is_offset_known or np.ptp(shading.log_flat or 0) < 1 - _WORTH_SAYING:
        return None
    return caution(
        f"The images hardly show the camera's offset, which was taken to be {shading.offset:.4g}. If that "
        "is wrong, bright objects keep some shading. Pass the offset as dark."
    )


def _dimmest_share(sample: Sample) -> float | None:
    """The light in the dimmest part of a stack's fields, over the brightest, if that is worth saying."""
    images = thumbnails.of_frames(sample)
    if sample.model.sensor.is_drawn or not np.isfinite(images).any(axis=(1, 2)).all():
        return None
    if not fit.can_tell(images) or np.nanmin(images) < 0:
        return None
    shading = fit.fit([fit.Field(image, None) for image in images], 0.0, rounds=3)
    low, high = np.quantile(shading.flat(*[basis(range(16), 16)] * 2), [0.02, 0.98])
    return float(low / high) if low < _WORTH_SAYING * high else None


@lru_cache(4)  # All planes of a stack need the same.
def _inverse_and_dark(
    shading: Shading,
    plane: tuple[int, int],
    window: Tile,
    colour: int | None,
    stride: int,
    shape: tuple[int, ...],
) -> tuple[Any, Any]:
    """The inverse of the flat, and the dark, in a window that may be of one colour of a mosaic."""
    scale, starts = (1, (0, 0)) if colour is None else (2, divmod(colour, 2))
    axes = [
        basis(range(scale * edge + start, scale * (edge + count * stride), scale * stride), length)
        for edge, start, count, length in zip((window.top, window.left), starts, shape, plane, strict=True)
    ]
    return (1 / shading.flat(*axes)).astype(np.float32), shading.dark(*axes)


def _drawn(colours: Sequence[Shading], shape: tuple[int, int]) -> Floats:
    """The flat and the dark of one channel as planes, from the estimate of each of its colours."""
    planes, step = np.empty((2, *shape), np.float32), 2 if len(colours) > 1 else 1
    rows, columns = (basis(range(n), n) for n in shape)
    for colour, each in enumerate(colours):
        down, across = (slice(start, None, step) for start in divmod(colour, 2))
        planes[0, down, across] = each.flat(rows[down], columns[across])
        planes[1, down, across] = each.dark(rows[down], columns[across])
    return planes


class DivideByFlat(Step[Options]):
    name, record = "illumination", Shading

    def declare(self) -> Traits:
        return Traits(uses_stack=self.layout.frames > 2, cost=0.05)

    @cached_property
    def _fields(self) -> dict[int, list[Plane]]:
        """The planes that each channel's flat is fitted to, evenly spread."""
        groups: dict[int, list[Plane]] = {}
        for plane in self.layout.planes():
            groups.setdefault(self.layout.channel_of(plane, 0), []).append(plane)
        return {channel: thumbnails.spread(planes, _MOST_FIELDS) for channel, planes in groups.items()}

    def _fit(self, fields: list[fit.Field]) -> Shading:
        return fit.fit(fields, self.options.offset)

    def pooling(self, stack: Plane) -> Pooling | None:
        if self.options.flat == FRAMES:
            return None
        planes = self._fields[self.layout.channel_of(stack, 0)]
        return Pooling(planes, thumbnails.READ_EDGE, _field, self._fit, of_files=_MOST_FIELDS)

    def estimate(self, image: Image) -> Node:
        return None if self.options.flat == FRAMES else image.shared

    def check(self, image: Image, estimate: Node) -> Node:
        return estimate and image.combine(_verdict, estimate)

    def has_work(self, estimate: Shading | None, model: NoiseModel, present: int) -> bool:
        return estimate is not None or self.options.flat == FRAMES

    def apply(self, block: Block, estimate: Shading | None) -> Block:
        given, scaling = block.inputs, block.model.scaling
        if estimate:
            place = block.window._replace(plane=()), block.colour, block.stride, block.values.shape
            factor, estimated = _inverse_and_dark(estimate, self.layout.plane_shape, *place)
            dark, offset = given.get("dark", 0.0) + estimated, given.get("offset", 0.0) + estimate.offset
        else:
            factor = np.nan_to_num(1 / given["flat"], nan=1)
            dark, offset = (given.get(name, self.options.offset or 0.0) for name in ("dark", "offset"))
        # The dark, and its mean, in the block's units.
        zero, level = (np.float32(np.nan_to_num(x - scaling.offset) / scaling.scale) for x in (dark, offset))
        return blocks.corrected(block, lambda values: (values - zero) * factor + level)

    def previews(self, is_overview: bool) -> Sequence[Step[Any]]:
        return [self]


class FlatField(Job[Options]):
    kinds = (DivideByFlat,)

    @cached_property
    def _calibration(self) -> Calibration | None:
        flat, dark = self.given.get("flat"), self.given.get("dark")
        return Calibration(flat, dark, self.options.offset or 0.0, self.layout) if flat or dark else None

    def inputs(self, image: Array, nodata: float | None) -> dict[str, Input]:
        if self.options.flat == FRAMES and self.options.offset is None:
            warn(
                "No dark is given, so the camera's offset is taken to be 0. If it is not, dim parts are "
                "overcorrected. Pass dark frames or the offset as dark, or dark=0."
            )
        return {"calibration": self._calibration} if self._calibration else {}

    @classmethod
    def describe(cls, options: Options, plans: Sequence[Plan]) -> str:
        found, skipped = estimates_in(plans, DivideByFlat.name), [p.skips(DivideByFlat.name) for p in plans]
        if plans and all(skipped):
            return ""
        if options.dark == FRAMES:
            dark = "the mean of dark frames"
        elif options.offset is not None or options.flat == FRAMES:
            dark = f"a camera offset of {options.offset or 0:g}"
        else:
            dark = "an estimated dark level" + (f" of {span(each.offset for each in found)}" if found else "")
        flat = "the robust mean of flat frames"
        if options.flat != FRAMES:
            flat = "a cubic spline, fitted robustly to the ratios of nearby pixels in the images themselves"
        return (
            f"Uneven illumination was corrected as (image - dark) / flat + mean(dark), with {dark}. The flat "
            f"field was {flat}."
            + " A channel whose flat field failed its check was left as it was."
            * any(skipped)
        )

    def product(self, name: str, plans: PlansByPlane) -> Array | None:
        """A plane, or one for each channel. Passed as frames, the flat and the dark do the same again."""
        layout, calibration = self.layout, self._calibration
        given = {key: np.asarray(each) for key, each in calibration.planes.items()} if calibration else {}
        if self.options.flat == FRAMES:
            flat, dark = given["flat"], np.full_like(given["flat"], self.options.offset or 0)
        else:
            channels = [
                plan.estimates[DivideByFlat.name] for first in layout.first_planes() for plan in plans[first]
            ]
            if not any(map(any, channels)):
                return None
            drawn = [
                _drawn([each or Shading() for each in colours], layout.plane_shape) for colours in channels
            ]
            flat, dark = np.stack(drawn, axis=1)
        planes = flat if name == "flat" else dark + given["dark"][: len(dark)] if "dark" in given else dark
        if layout.channel_axis is None or len(planes) == 1:
            return planes[0]
        return np.moveaxis(planes, 0, -1) if layout.channel_axis == len(layout.shape) - 1 else planes

    def advise(self, image: Image) -> Node:
        layout = self.layout
        if not image.frames or _ADVISED_FIELDS * np.prod(layout.plane_shape) > _MOST_ADVISED:
            return None
        if layout.letter_at(layout.frame_place or 0) == "Z":  # Haze looks like shading.
            return None
        frames = range(0, layout.frames, -(-layout.frames // _ADVISED_FIELDS))
        return image.of_frames(frames).on_overview(_dimmest_share, edge=thumbnails.READ_EDGE)

    def advice(self, finding: float) -> str:
        return f"There is shading: the dimmest part gets about {percent(round(finding, 2))} of the light"


JOB = FlatField
