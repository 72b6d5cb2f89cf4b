"""Undoing a known blur, in each plane or through a whole z-stack."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ... import _kernels as kernels
from ..._core import diffraction, references
from ..._core.optics import Optics
from ..._core.references import cited
from ..._core.types import Floats
from ..._core.words import listing, span
from ..._denoiser.level import NoiseLevel
from ..._engine.block import Status
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, caution, estimates_in, skip, stricter
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..base import Figure, Job, Shown
from ..common.blurs import Blurs
from ..common.compression import is_blocky
from ..common.dates import interpolated
from ..common.filtering import FilterNoise, room_on
from ..common.options import BlurOptions
from ..common.solving import JointModelling, check_blur
from . import richardson_lucy, stopping, volume
from .stopping import Deconvolution
from .volume import Volume

#: A tile sees at least this far beyond its edges. In a z-stack, light from further away comes as haze.
_HALO = 32
#: It sees this many axial widths of the PSF up and down.
_AXIAL_WIDTHS = 4
#: It never sees more planes than this.
_MOST_PLANES = 24
#: The estimate is brought up to date for the screen after every so many steps.
_SHOWN_EVERY = 4
#: A stack of fewer planes than this, and than the PSF's core, draws a warning.
_THIN = 10
#: The last so many steps in a z-stack are plain ones.
_PLAIN_STEPS = 2
#: The report shows the PSF as far as it reaches in a stack of this shape.
_SHOWN_PSF = 16, 40, 40


def _check_noise(noise: NoiseLevel | None) -> Verdict | None:
    if not (noise and noise.is_correlated):
        return None
    return caution(
        "The noise is shared by neighbouring pixels, as in an image that was smoothed or enlarged, or else "
        "the PSF is too wide. Whatever this PSF could not have passed was removed as noise. Check the PSF, "
        "and deconvolve the raw image if you have it."
    )


def _check_blocks(sample: Sample) -> Verdict | None:
    """The blocks do no harm if they were taken for noise, which is removed first."""
    noise = sample.estimate_of(FilterAhead)
    if sample.estimate_of(JointModelling) or (noise and noise.is_correlated) or not is_blocky(sample):
        return None
    return skip(
        "The image was denoised but not deconvolved, since it was compressed in blocks, as a JPEG is. Their "
        "edges would be magnified more than the detail. Deconvolve the uncompressed image."
    )


def _check_depth(found: Volume | None) -> Verdict | None:
    if not (found and len(found.binned) < min(len(found.psf.core), _THIN)):
        return None
    return caution(
        f"The stack has only {len(found.binned)} planes, so its own light cannot be told from that of the "
        "planes beyond it. Its sum can fall by a quarter, and differently in each channel. Measure "
        "intensities in the raw stack, or take more planes."
    )


def _iterations(found: Deconvolution, options: BlurOptions) -> int:
    return max(round(found.steps * options.method.effort), 1)


class FilterAhead(FilterNoise):
    """Takes out the noise that the deconvolution would magnify."""

    #: The deconvolution adds its own halo, in whose outer part small errors do no harm.
    is_final, halo = False, 8

    @cached_property
    def _blurs(self) -> Blurs:
        return Blurs(self.options.psf, self.layout)  # type: ignore[attr-defined]

    def psf_of(self, sample: Sample) -> Floats:
        return self._blurs.plane(sample.channel, sample.colour)

    def _measure(self, sample: Sample) -> NoiseLevel | None:
        return None if self._blurs.leaves(sample.channel) else super()._measure(sample)

    def check(self, image: Image, estimate: Node) -> Node:
        return estimate and image.combine(_check_noise, estimate)


class FilterAheadInDepth(FilterAhead):
    """A deconvolution in depth already reads many planes, so this adds only a few."""

    moves, most_planes = False, 3


class RichardsonLucy(Step[BlurOptions]):
    name, record = "deconvolve", Deconvolution

    @cached_property
    def blurs(self) -> Blurs:
        return Blurs(self.options.psf, self.layout)

    def _planes_seen(self) -> int:
        """How many planes it needs to either side."""
        if optics := self.blurs.optics:
            widths = (diffraction.axial_width(self.blurs.of_channel(c)) for c in range(optics.channels or 1))
            return min(round(_AXIAL_WIDTHS * max(widths) / optics.voxel_size[0]), _MOST_PLANES)
        return min(max(richardson_lucy.reach(psf)[0] for psf in self.blurs.arrays) // 2, _MOST_PLANES)

    def declare(self) -> Traits:
        if self.blurs.is_volume:
            planes, room = self._planes_seen(), room_on(self.options.device)
            return Traits(
                halo=_HALO, planes=planes, takes="volume", uses_stack=True, replays=False, cost=2, room=room
            )
        reach = max(max(richardson_lucy.reach(psf)) for psf in self.blurs.planes())
        return Traits(halo=max(reach, _HALO), tiles="usual")

    def estimate_stack(self, image: Image) -> Node:
        if not self.blurs.is_volume:
            return None
        shape = self.layout.frames, *self.layout.plane_shape
        factor, every = volume.binning(shape), image.of_frames(range(self.layout.frames))
        parts = every.on_tiles(
            partial(volume.survey_part, factor=factor), edge=volume.part_edge(shape), halo=0
        )
        known: dict[str, Any] = {
            "blurs": self.blurs,
            "frames": shape[0],
            "factor": factor,
            "offset": self.options.camera_offset,
        }
        return image.on_sample(partial(volume.estimate, **known), parts)

    def _of_plane(self, sample: Sample) -> Deconvolution | None:
        if sample.estimate_of(JointModelling):
            return None
        psf = self.blurs.plane(sample.channel, sample.colour)
        return stopping.measure(sample, psf, self.options.camera_offset)

    def estimate(self, image: Image) -> Node:
        return image.shared if self.blurs.is_volume else image.on_sample(self._of_plane)

    def check(self, image: Image, estimate: Node) -> Node:
        verdict = check_blur(image, self.options.sigma)
        verdict = image.on_sample(lambda sample, other: self.blurs.leaves(sample.channel) or other, verdict)
        if self.blurs.is_volume:
            return image.combine(stricter, verdict, image.combine(_check_depth, estimate))
        return image.combine(stricter, verdict, image.on_sample(_check_blocks))

    def summary(self, estimate: Deconvolution | Volume) -> Deconvolution:
        return estimate.summary if isinstance(estimate, Volume) else estimate

    def previews(self, is_overview: bool) -> Sequence[Step[Any]] | None:
        return () if is_overview else None

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        """Deconvolve a plane, or one channel's consecutive planes in the units of the one of widest range."""
        planes, estimated = [each.block for each in requests], [each for each in requests if each.estimate]
        widest = max(
            estimated, key=lambda each: (not each.block.stays_missing.all(), each.block.model.scaling.scale)
        )
        lead, found, scaling = widest.block, widest.estimate, widest.block.model.scaling
        stack = np.array([plane.in_model(lead.model).values for plane in planes])
        if any(lost := [plane.missing.all() for plane in planes]) and not all(lost):
            stack[lost] = np.nan  # It has no neighbours of its own to be guessed from.
            stack = interpolated(stack, np.arange(len(stack)))
        background = np.float32((self.summary(found).background - scaling.offset) / scaling.scale)
        light = np.maximum(stack - background, richardson_lucy.LEAST)
        stack -= light  # The background, and whatever the sample missed below it.
        device, count = (
            kernels.devices.named(self.options.device),
            _iterations(self.summary(found), self.options),
        )
        saturated = np.array([plane.where(Status.SATURATED) for plane in planes])
        if isinstance(found, Volume):
            blur, first = (
                kernels.haze.HazyBlur(found.psf, light.shape, device),
                self.layout.frame_of(planes[0].window.plane),
            )
            haze = found.haze_in(
                range(first, first + len(planes)), lead.window, [part.start for part in blur.frame]
            )
            haze = None if haze is None else (haze / scaling.scale).astype(np.float32)
            typical = found.typical * found.scale / scaling.scale
            iterates = richardson_lucy.in_depth(
                light, blur, typical, max(count - _PLAIN_STEPS, 0), saturated, haze
            )
        else:
            flat = kernels.blur.Blur(
                self.blurs.plane(lead.channel, lead.colour), light.shape[1:], device=device
            )
            iterates = richardson_lucy.in_plane(light[0], ~planes[0].missing, flat, saturated[0])
        results = planes
        for step, (sharp, _) in enumerate(itertools.islice(iterates, count), 1):
            if step % _SHOWN_EVERY == 1 or step == count:
                results = [
                    replace(plane, values=values, model=lead.model).in_model(plane.model)
                    for plane, values in zip(planes, stack + device.get(sharp), strict=True)
                ]
            yield [each.values for each in results], step / count
        return results


class Deconvolve(Job[BlurOptions]):
    kinds = JointModelling, FilterAhead, RichardsonLucy

    def steps(self) -> list[Step[Any]]:
        options, layout, blurs = self.options, self.layout, Blurs(self.options.psf, self.layout)
        blurs.check()
        if not blurs.is_volume:
            return super().steps()
        if layout.frames == 1:
            raise ValueError(
                f"The psf is {blurs.arrays.shape[1]} planes deep, but the shape {layout.shape} is no "
                "z-stack. Pass its middle plane. One plane for each channel has the shape (channel, 1, y, x)."
            )
        return [FilterAheadInDepth(options, layout), RichardsonLucy(options, layout)]

    @classmethod
    def describe(cls, options: BlurOptions, plans: Sequence[Plan]) -> str:
        sentences = [JointModelling.in_words(plans), FilterAhead.in_words(options, plans)]
        if (found := estimates_in(plans, RichardsonLucy.name)) or not plans:
            sentences.append(_in_words(options, found))
        if any(sentences):
            sentences.append(_psf_in_words(options, found))
        return " ".join(filter(None, sentences))

    @classmethod
    def check_line(cls, options: BlurOptions, plans: Sequence[Plan]) -> str:
        counts = [_iterations(each, options) for each in estimates_in(plans, RichardsonLucy.name)]
        return f"the deconvolution took {span(counts, 5)} iterations" if counts else ""

    def illustrate(self, shown: Shown) -> list[Figure]:
        blurs, found = Blurs(self.options.psf, self.layout), shown.plan.estimate(RichardsonLucy.name)
        figures: list[Figure] = [
            ("The root of the PSF, in focus", np.sqrt(blurs.plane(shown.channel).clip(0)))
        ]
        if not blurs.is_volume:
            return figures
        optics = blurs.optics and blurs.of_channel(shown.channel)
        if optics and found and found.depth:
            optics = replace(optics, sample_index=found.sample_index, depth=found.depth)
        psf = blurs.volume(shown.channel, None, _SHOWN_PSF, optics)
        sides = {"The root of the PSF": np.sqrt(psf[:, psf.shape[1] // 2].clip(0))}
        sides["The stack before"], sides["The stack after"] = shown.side()
        stretch = optics.voxel_size[0] / optics.voxel_size[-1] if optics else 1
        for name, side in sides.items():  # Each plane is as tall as its step in z.
            figures.append(
                (
                    f"{name}, from the side",
                    side[(np.arange(round(len(side) * stretch)) / stretch).astype(int)],
                )
            )
        return figures


def _in_words(options: BlurOptions, found: Sequence[Deconvolution]) -> str:
    steps = f"{span((_iterations(each, options) for each in found), 5)} " if found else ""
    text = (
        f"It was deconvolved by {steps}Richardson-Lucy iterations "
        f"{cited(references.RICHARDSON, references.LUCY)}, accelerated by extrapolation "
        f"{cited(references.BIGGS)}"
    )
    if any(each.is_boosted for each in found):
        text += f" and by an inverse filter on the misfit {cited(references.GUO)}"
    if found:
        text += f", above a background of {span((each.background for each in found), 4)}"
    return f"{text}."


def _psf_in_words(options: BlurOptions, found: Sequence[Deconvolution]) -> str:
    if not isinstance(optics := options.psf, Optics):
        return f"The PSF was given, with {' x '.join(map(str, np.shape(optics)))} pixels."
    text = f"The PSF was computed {cited(references.GIBSON)} for {optics.in_words()}."
    if optics.transmitted:
        text += f" Transmitted light ({listing(filter(None, optics.transmitted))}) was left as it was."
    if aberrant := [each for each in found if each.depth]:
        origin = "given" if optics.depth is not None else "estimated from the image"
        text += (
            f" Its spherical aberration, {origin}, was that of a depth of "
            f"{span(each.depth or 0 for each in aberrant)} in a medium of index "
            f"{span(each.sample_index or 0 for each in aberrant)}."
        )
    return text


JOB = Deconvolve
