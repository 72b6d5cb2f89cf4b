"""Undoing a known blur, in each plane or through a whole z-stack."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ... import _kernels as kernels
from ..._core import diffraction, references
from ..._core.optics import Optics
from ..._core.references import cited
from ..._core.words import span
from ..._engine.operation import Node
from ..._engine.reader import Reader
from ..._engine.samples import Sample
from ..._engine.stages import Stage, StageSteps
from ..._engine.tile_data import Plan, TileData
from ..._noise.model import NoiseModel
from ..._solvers.base import Solution
from ..._solvers.registry import solver_for
from .. import shared
from . import psf_checks, richardson_lucy, sharp_stripes, steps, volume
from .steps import Deconvolution
from .volume import Volume

#: A tile of a z-stack sees this far beyond its edges. Light from further away comes as haze.
_VOLUME_HALO = 24
#: It sees this many axial widths of the PSF up and down.
_AXIAL_WIDTHS = 4
#: It never sees more planes than this.
_MOST_PLANES = 24
#: The estimate is brought up to date for the screen after every so many steps.
_SHOWN_EVERY = 4
#: With noise of over this many times the `sigma` that was given, the error of a deconvolution starts to grow.
_UNDERSTATED = 1.6


class Deconvolve(shared.WithBlurs):
    name, record = "deconvolve", Deconvolution

    @property
    def is_requested(self) -> bool:
        return self.recipe.psf is not None

    @property
    def needs_stack(self) -> bool:
        return self.blurs.is_volume

    @property
    def replays(self) -> bool:
        return not self.blurs.is_volume

    def check(self) -> None:
        blurs, layout = self.blurs, self.layout
        if blurs.optics and (missing := blurs.optics.missing):
            raise ValueError(
                f"The optics lack {' and '.join(missing)}, and nothing is assumed. Give that in the panel, "
                "with --psf widefield:NA,WAVELENGTH,INDEX, or with psf=Optics(...)."
            )
        count = 1 if layout.channel_axis is None else layout.shape[layout.channel_axis] - layout.alpha
        if blurs.channels not in (None, count):
            raise ValueError(
                f"The psf is for {blurs.channels} channels, and the image has {count}. Give one for each "
                "channel, or name the channel_axis."
            )
        if blurs.is_volume and not shared.is_automatic(self.recipe):
            name = solver_for(self.recipe.method).name
            raise ValueError(f"{name!r} takes only a psf of one plane. Choose 'auto'.")
        if blurs.is_volume and layout.frames == 1:
            raise ValueError(
                f"The psf is {blurs.arrays.shape[1]} planes deep, but the shape {layout.shape} is no "
                "z-stack. Pass its middle plane. One plane for each channel has the shape (channel, 1, y, x)."
            )
        for channel in range(blurs.channels or 1):
            if blurs.optics:
                psf_checks.of_optics(blurs.optics.of_channel(channel), blurs.is_volume)
            else:
                psf_checks.of_array(blurs.arrays[channel])

    def estimate_stack(self, reader: Reader) -> Node:
        if not self.blurs.is_volume:
            return None
        shape = self.layout.frames, *self.layout.plane_shape
        factor, every = volume.binning(shape), reader.of_frames(range(self.layout.frames))
        parts = every.on_tiles(
            partial(volume.survey_part, factor=factor), edge=volume.part_edge(shape), halo=0
        )
        known = {
            "blurs": self.blurs,
            "frames": shape[0],
            "factor": factor,
            "offset": self.recipe.camera_offset,
        }
        return reader.on_sample(partial(volume.estimate, **known), parts)

    def _of_plane(self, sample: Sample, of_stack: Volume | None) -> Deconvolution | Volume | None:
        if self.blurs.is_volume or shared.goes_to_solver(sample.plan):
            return of_stack
        return steps.measure(
            sample, self.blurs.plane(sample.channel, sample.colour), self.recipe.camera_offset
        )

    def estimate(self, reader: Reader) -> Node:
        return reader.on_sample(self._of_plane, reader.shared) if shared.is_automatic(self.recipe) else None

    def summary(self, estimate: Deconvolution | Volume) -> Deconvolution:
        return estimate.summary if isinstance(estimate, Volume) else estimate

    def notes_on_model(self, model: NoiseModel) -> list[str]:
        given, shown = self.recipe.sigma, model.sensor.typical_noise * model.scaling.scale
        if not isinstance(given, float) or shown <= _UNDERSTATED * given:
            return []
        return [
            f"The image shows far more noise than the given sigma of {given:g}. Deconvolution magnifies the "
            "rest, so the result can be worse than the input. Leave sigma out, and it is estimated."
        ]

    def caution(self, sample: Sample) -> str:
        if self.recipe.stripes is not None:
            return ""
        patches, psf = steps.filled(sample), self.blurs.plane(sample.channel, sample.colour)
        cure = 'Add stripes="auto" to remove them in the same run.'
        if not shared.is_automatic(self.recipe):
            cure = "To remove them too, choose 'auto'."
        for lines, turned in ("columns", (patches, psf)), ("rows", (patches.swapaxes(1, 2), psf.T)):
            if sharp_stripes.along_columns(*turned):
                return (
                    f"There are stripes along the {lines}. Deconvolution magnifies them, so the result can "
                    f"be worse than the input. {cure}"
                )
        return ""

    def acted(self, plan: Plan) -> bool:
        return shared.goes_to_solver(plan) or super().acted(plan)

    def _solve(self, tiles: Sequence[TileData]) -> StageSteps:
        """One plane, or the consecutive planes of one channel, in the units of that with the widest range."""
        estimated = [tile for tile in tiles if tile.estimate(self.name)]
        lead = max(estimated, key=lambda tile: (not tile.void.all(), tile.model.scaling.scale))
        found, scaling = lead.estimate(self.name), lead.model.scaling
        stack = np.array([lead.converted(tile.repaired, tile) for tile in tiles])
        background = np.float32((self.summary(found).background - scaling.offset) / scaling.scale)
        light = np.maximum(stack - background, richardson_lucy.LEAST)
        stack -= light  # The background, and whatever the sample missed below it.
        known, saturated = ~np.array([tile.void for tile in tiles]), np.zeros(light.shape, bool)
        for marks, tile in zip(saturated, tiles, strict=True):
            if tile.saturated is not None:
                marks |= tile.saturated & ~tile.solution.defects
        if isinstance(found, Volume):
            blur, first = (
                kernels.haze.HazyBlur(found.psf, light.shape),
                self.layout.frame_of(tiles[0].window.plane),
            )
            haze = found.haze_in(
                range(first, first + len(tiles)), lead.window, [part.start for part in blur.frame]
            )
            haze = None if haze is None else (haze / scaling.scale).astype(np.float32)
            iterates = richardson_lucy.iterates(light, known, blur, saturated, haze)
        else:
            flat = kernels.blur.Blur(self.blurs.plane(lead.channel, lead.colour), light.shape[1:])
            iterates = richardson_lucy.iterates(light[0], known[0], flat, saturated[0])
        count, images = max(round(self.summary(found).steps * self.recipe.method.effort), 1), []
        for step, (sharp, _) in enumerate(itertools.islice(iterates, count), 1):
            if step % _SHOWN_EVERY == 1 or step == count:
                images = [
                    tile.converted(plane, lead) for tile, plane in zip(tiles, stack + sharp, strict=True)
                ]
            yield images, step / count
        return [Solution(image, tile.solution.defects) for image, tile in zip(images, tiles, strict=True)]

    def _planes_seen(self) -> int:
        if optics := self.blurs.optics:
            widths = (diffraction.axial_width(optics.of_channel(c)) for c in range(optics.channels or 1))
            return min(round(_AXIAL_WIDTHS * max(widths) / optics.voxel_size[0]), _MOST_PLANES)
        return min(max(richardson_lucy.reach(psf)[0] for psf in self.blurs.arrays) // 2, _MOST_PLANES)

    @classmethod
    def describe(cls, recipe: Any, plans: Sequence[Plan]) -> str:
        found = cls.records_in(plans)
        if recipe.psf is None or not shared.is_automatic(recipe) or (plans and not found):
            return ""
        steps = f"{span((each.steps for each in found), 5)} " if found else ""
        text = (
            f"It was deconvolved by {steps}accelerated Richardson-Lucy iterations "
            f"{cited(references.RICHARDSON, references.LUCY)}"
        )
        if found:
            text += f", above a background of {span((each.background for each in found), 4)}"
        if not isinstance(optics := recipe.psf, Optics):
            return f"{text}, with a given PSF of {' x '.join(map(str, np.shape(optics)))} pixels."
        text += f". The PSF was computed {cited(references.GIBSON)} for {optics.in_words()}."
        if aberrant := [each for each in found if each.depth]:
            origin = "given" if optics.depth is not None else "estimated from the image"
            text += (
                f" Its spherical aberration, {origin}, was that of a depth of "
                f"{span(each.depth for each in aberrant)} in a medium of index "
                f"{span(each.sample_index for each in aberrant)}."
            )
        return text

    def stages(self) -> list[Stage]:
        if not shared.is_automatic(self.recipe):
            return []

        def applies(plan: Plan, _: bool) -> bool:
            return plan.estimate(self.name) is not None

        if self.blurs.is_volume:
            return [
                Stage(self._solve, _VOLUME_HALO, applies, "volume", self._planes_seen(), alters=True, cost=8)
            ]
        halo = max(max(richardson_lucy.reach(psf)) for psf in self.blurs.planes())
        return [Stage(self._solve, halo, applies, alters=True)]


OPERATION = Deconvolve
