"""Dividing by the flat field: that of the user's frames, or one learnt from all planes of a channel."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..._core.declarations import FRAMES
from ..._core.layout import Plane, Tile
from ..._core.notes import warn
from ..._core.types import Array, Floats
from ..._core.words import counted, percent, span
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
from .frames import Calibration, of_lines
from .shading import Shading, basis

#: More fields than this hardly improve the estimate.
_MOST_FIELDS = 64
#: The diagnosis names shading where the dimmest part gets less than this share of the brightest's light.
_WORTH_SAYING = 0.85
#: That must be this many standard errors. So must any flat of one field, whose frames share their errors.
_PLAIN = 4.0
#: It reads the fields that Run would, but no more than this many pixels, and needs `_FEWEST_ADVISED` planes.
_MOST_ADVISED, _FEWEST_ADVISED = 2**26, 3
#: A flat is applied from this many standard errors. Evenly lit crops of 17 specimens gave at most 1.7.
_SIGNIFICANT = 2.0
#: A flat that varies by less than this share is as good as even, and an error over the second is worth
#: saying.
_EVEN, _UNSURE = 0.01, 0.03
_NOT_APPLIED = "The flat field was not applied, since"


def _field(sample: Sample) -> fit.Field:
    """The thumbnail of one plane over any dark frames, and a hint at its offset."""
    scaling, sensor, dark = sample.model.scaling, sample.model.sensor, sample.input("dark")
    noiseless = scaling.offset - scaling.scale * sensor.dark_noise**2 / sensor.gain if sensor.gain else None
    thumbnail = thumbnails.of_frames(sample)[0]
    return fit.Field(thumbnail if dark is None else thumbnail - thumbnails.binned(dark[0].data), noiseless)


def _verdict(shading: Shading | None, is_z_stack: bool = False) -> Verdict | None:
    if shading is None:
        return None
    is_one_field = shading.fields < fit.FEWEST_FIELDS
    cure = f"Give flat frames, or at least {2 * fit.FEWEST_FIELDS} different fields."
    if not shading.is_possible:
        return skip(f"{_NOT_APPLIED} no lens could have made the one that was estimated. {cure}")
    if shading.background is not None and (is_z_stack or shading.background < fit.LEAST_COVERAGE):
        lack = (
            "haze looks like shading in a z-stack"
            if is_z_stack
            else "it has too little lit background clear of haze"
        )
        return skip(
            f"{_NOT_APPLIED} the images show one field or too few, and {lack}. The specimen would have been "
            f"taken for the shading. {cure}"
        )
    if shading.is_dim:
        return skip(
            f"{_NOT_APPLIED} nearly all pixels are hardly brighter than the camera's offset. An uneven dark "
            "then looks like shading, and a small error in the offset changes it greatly. Give flat frames, "
            "or dark frames."
        )
    needed = (_PLAIN if is_one_field else _SIGNIFICANT) * shading.error
    if shading.images and shading.strength <= max(needed, _EVEN):
        if shading.strength <= _UNSURE:
            return skip(f"{_NOT_APPLIED} the images are evenly lit already, as far as they show.")
        return skip(
            f"{_NOT_APPLIED} the images disagree on it by about as much as it would change them. What they "
            "show is the specimen, or light that changes over time. Give flat frames, or more fields."
        )
    notes = []
    if is_one_field:
        notes.append(
            "The images show one field or too few, so the flat is that of its background. Haze or a gradient "
            f"in the specimen may enter the flat, so look at it. {cure}"
        )
    elif shading.error > _UNSURE:
        notes.append(
            f"The fields show the flat only to within {percent(shading.error)}, which can stay in the "
            "result. Give flat frames, or more fields."
        )
    if not shading.is_offset_known and shading.dimmest_share < _WORTH_SAYING:
        notes.append(
            f"The images hardly show the camera's offset, which was taken to be {shading.offset:.4g}. If "
            "that is wrong, bright objects keep some shading. Pass the offset as dark."
        )
    return caution(*notes)


def _dimmest_share(fields: list[fit.Field], is_z_stack: bool) -> float | None:
    """Return the light in the dimmest part of the fields over the brightest, if they plainly show shading."""
    shading = fit.fit(fields, None)
    verdict, is_sure = _verdict(shading, is_z_stack), shading.strength > _PLAIN * shading.error
    if (verdict and verdict.is_skipped) or not is_sure or shading.dimmest_share > _WORTH_SAYING:
        return None
    return shading.dimmest_share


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

    @property
    def is_z_stack(self) -> bool:
        """Whether the planes differ only in depth."""
        return self.layout.letter_at(self.layout.time_place) == "Z"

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
        return estimate and image.combine(partial(_verdict, is_z_stack=self.is_z_stack), estimate)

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
        flat, dark = (
            of_lines(self.given[name], self.layout) if name in self.given else None
            for name in ("flat", "dark")
        )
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
            count = max((each.images for each in found), default=0)
            where = "the background of " * any(each.background is not None for each in found)
            flat = "a cubic spline, fitted robustly to the ratios of nearby pixels in "
            flat += f"{where}{counted(count, 'image') if count else 'the images themselves'}"
        return (
            f"Uneven illumination was corrected as (image - dark) / flat + mean(dark), with {dark}. The flat "
            f"field was {flat}."
            + " A channel whose flat field failed its check was left as it was."
            * any(skipped)
        )

    @classmethod
    def check_line(cls, options: Options, plans: Sequence[Plan]) -> str:
        if not (found := [each for each in estimates_in(plans, DivideByFlat.name) if each.images]):
            return ""
        dimmest = min(each.dimmest_share for each in found)
        text = f"the dimmest part of the field had {percent(dimmest)} of the light"
        error = max(each.error for each in found)
        return f"{text}, and parts of the images agree on the flat to {percent(error)}" if error else text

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

    def advise_on(self, stack: Plane) -> Pooling | None:
        step = DivideByFlat(replace(self.options, flat="auto"), self.layout)
        pooling = step.pooling(stack)
        assert pooling is not None
        planes = thumbnails.spread(pooling.planes, _MOST_ADVISED // math.prod(self.layout.plane_shape))
        if len(planes) < _FEWEST_ADVISED:
            return None
        return pooling._replace(planes=planes, combine=partial(_dimmest_share, is_z_stack=step.is_z_stack))

    def advice(self, finding: float) -> str:
        return f"There is shading: the dimmest part gets about {percent(round(finding, 2))} of the light"


JOB = FlatField
