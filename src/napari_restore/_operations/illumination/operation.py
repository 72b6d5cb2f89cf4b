"""Dividing by the flat field: that of the user's frames, or one learnt from all planes of a channel."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..._core.layout import Plane, Tile
from ..._core.notes import warn
from ..._core.words import percent, span
from ..._engine.operation import Node, Operation, Pooling
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage, at_once
from ..._engine.tile_data import Plan, TileData
from .. import thumbnails
from . import fit
from .options import FRAMES, given_offset
from .shading import Shading, basis

#: More fields than this hardly improve the estimate.
_MOST_FIELDS = 64
#: The diagnosis names shading where the dimmest part gets less than this share of the brightest's light.
_WORTH_SAYING = 0.85
#: It reads this many fields, unless they hold more than `_MOST_ADVISED` pixels.
_ADVISED_FIELDS = 12
_MOST_ADVISED = 2**26


def _field(sample: Sample) -> fit.Field:
    scaling, sensor = sample.model.scaling, sample.model.sensor
    noiseless = scaling.offset - scaling.scale * sensor.dark_noise**2 / sensor.gain if sensor.gain else None
    return fit.Field(thumbnails.of_frames(sample)[0], noiseless)


def _dimmest_share(sample: Sample) -> float | None:
    """Of a stack's fields. An offset that is left in makes it only more cautious."""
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
    step: int,
    shape: tuple[int, ...],
) -> tuple[Any, Any]:
    """The inverse of the flat, and the dark, in a window that may be of one colour of a mosaic."""
    scale, starts = (1, (0, 0)) if colour is None else (2, divmod(colour, 2))
    axes = [
        basis(range(scale * edge + start, scale * (edge + count * step), scale * step), length)
        for edge, start, count, length in zip((window.top, window.left), starts, shape, plane, strict=True)
    ]
    return (1 / shading.flat(*axes)).astype(np.float32), shading.dark(*axes)


class Illumination(Operation):
    name, record = "illumination", Shading

    @property
    def is_requested(self) -> bool:
        return self.recipe.flat is not None

    @property
    def needs_stack(self) -> bool:
        return self.layout.frames > 2

    @property
    def offset(self) -> float | None:
        return given_offset(self.recipe)

    def check(self) -> None:
        if self.recipe.flat == FRAMES and self.offset is None:
            warn(
                "No dark is given, so the camera's offset is taken to be 0. If it is not, dim parts are "
                "overcorrected. Pass dark frames or the offset as dark, or dark=0."
            )

    @cached_property
    def _fields(self) -> dict[int, list[Plane]]:
        """Those of each channel, evenly spread."""
        groups: dict[int, list[Plane]] = {}
        for plane in self.layout.planes():
            groups.setdefault(self.layout.channel_of(plane, 0), []).append(plane)
        return {channel: thumbnails.spread(planes, _MOST_FIELDS) for channel, planes in groups.items()}

    def _fit(self, fields: list[fit.Field]) -> Shading:
        return fit.fit(fields, self.offset)

    def pooling(self, plane: Plane) -> Pooling | None:
        if self.recipe.flat != "auto":
            return None
        planes = self._fields[self.layout.channel_of(plane, 0)]
        return Pooling(planes, thumbnails.READ_EDGE, _field, self._fit, of_files=_MOST_FIELDS)

    def estimate(self, reader: Reader) -> Node:
        return reader.pooled

    estimate_stack = estimate

    def acted(self, plan: Plan) -> bool:
        return (shading := plan.estimate(self.name)) is None or shading.is_possible

    def notes(self, record: Shading) -> list[str]:
        if not record.is_possible:
            return [
                "The flat field was not applied, since no lens could have made the one that was estimated. "
                "These images do not show the shading apart from the specimen. Give flat frames, or "
                "different fields of view."
            ]
        if record.fields < fit.FEWEST_FIELDS:
            return [
                "There is only one image, or too few that differ, so the specimen may enter the flat. Look "
                f"at the flat, or give flat frames, or at least {2 * fit.FEWEST_FIELDS} different fields."
            ]
        if record.is_offset_known or np.ptp(record.log_flat or 0) < 1 - _WORTH_SAYING:
            return []
        return [
            f"The images hardly show the camera's offset, which was taken to be {record.offset:.4g}. If that "
            "is wrong, bright objects keep some shading. Pass the offset as dark."
        ]

    def _corrected(self, tile: TileData) -> TileData:
        given, shading, scaling = tile.calibration, tile.estimate(self.name), tile.model.scaling
        dark: Any = given.get("dark", 0.0)
        if shading:
            place = tile.window._replace(plane=()), tile.colour, tile.step, tile.observed.shape
            factor, estimated = _inverse_and_dark(shading, self.layout.plane_shape, *place)
            dark, offset = dark + estimated, given.get("offset", 0.0) + shading.offset
        elif self.recipe.flat == FRAMES:
            factor = np.nan_to_num(1 / given["flat"], nan=1)
            dark, offset = given.get("dark", self.offset or 0.0), given.get("offset", self.offset or 0.0)
        else:  # The shading is yet to be estimated, from the light over any dark frames.
            factor, offset = np.float32(1), 0.0
        # The dark, and its mean, in the tile's units.
        zero, level = (np.float32(np.nan_to_num(x - scaling.offset) / scaling.scale) for x in (dark, offset))
        return tile.corrected(lambda image: (image - zero) * factor + level)

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        if recipe.flat is None:
            return ""
        found, offset = cls.records_in(plans), given_offset(recipe)
        if found and not (found := [each for each in found if each.is_possible]):
            return ""
        if recipe.dark == FRAMES:
            dark = "the mean of dark frames"
        elif offset is not None or recipe.flat == FRAMES:
            dark = f"a camera offset of {offset or 0:g}"
        else:
            dark = "an estimated dark level" + (f" of {span(each.offset for each in found)}" if found else "")
        flat = "the robust mean of flat frames"
        if recipe.flat == "auto":
            flat = "a cubic spline, fitted robustly to the ratios of nearby pixels in the images themselves"
        return (
            f"Uneven illumination was corrected as (image - dark) / flat + mean(dark), with {dark}. The flat "
            f"field was {flat}."
        )

    def stages(self) -> list[Stage]:
        return [Stage(at_once(self._corrected), 0, lambda plan, _: self.acted(plan), alters=True, cost=0.05)]

    previews = stages

    def advise(self, reader: Reader) -> Node:
        layout = self.layout
        if not reader.frames or _ADVISED_FIELDS * np.prod(layout.plane_shape) > _MOST_ADVISED:
            return None
        if layout.letter_at(layout.frame_place or 0) == "Z":  # Haze looks like shading.
            return None
        frames = range(0, layout.frames, -(-layout.frames // _ADVISED_FIELDS))
        return reader.of_frames(frames).on_overview(_dimmest_share, edge=thumbnails.READ_EDGE)

    def advice(self, finding: float) -> str:
        return f"There is shading: the dimmest part gets about {percent(round(finding, 2))} of the light"


OPERATION = Illumination
