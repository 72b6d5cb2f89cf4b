"""The step that takes the noise out of every pixel, by itself or ahead of a deconvolution."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import _kernels as kernels
from ..._core import references
from ..._core.references import cited
from ..._core.types import Floats
from ..._core.words import counted, span
from ..._denoiser import filtering, level
from ..._denoiser.level import NoiseLevel
from ..._engine.image import Image
from ..._engine.plan import Plan, Verdict, caution
from ..._engine.samples import Sample
from ..._engine.step import Iterates, Node, Request, Step, Traits
from ..._noise.model import NoiseModel
from ..._solvers.base import in_step
from ..._tiling.schedule import active_client
from . import blocks
from .options import NoiseOptions, uses_frames
from .solving import JointModelling

#: A noise level is implausible at this many times the variance that the image shows, which is twice the
#: deviation.
_OVERSTATED = 4.0


def room_on(device: str | None) -> int | None:
    """Return the most values that a tile may have, or refuse a `device` that is not there.

    On a cluster it is the workers that have the device.
    """
    return kernels.devices.named(device).room if device and not active_client() else None


def _other_frames(request: Request) -> Iterator[tuple[int, Floats]]:
    """The nearby planes in the units of this one, by their distance, with NaN for no data."""
    for distance, neighbour in request.neighbours.items():
        frame = neighbour.block.in_model(request.block.model)
        if not (nodata := frame.stays_missing).all():
            yield (
                distance,
                np.where(nodata, np.float32("nan"), frame.values) if nodata.any() else frame.values,
            )


class FilterNoise(Step[NoiseOptions]):
    name, record = "noise", NoiseLevel
    #: Whether it is the last word on the noise, and whether the scene may move from plane to plane.
    is_final, moves = True, True
    halo = filtering.HALO
    #: The most planes to either side that lend their photons.
    most_planes = filtering.REACH
    #: The earlier steps of its job that take the noise in some planes themselves.
    alternatives: tuple[type[Step[Any]], ...] = (JointModelling,)

    def declare(self) -> Traits:
        options, layout = self.options, self.layout
        lends = (
            options.method.denoiser == "network"
            and not layout.is_cube
            and uses_frames(options, layout.frames)
        )
        return Traits(
            halo=self.halo,
            planes=min(self.most_planes, layout.frames - 1) if lends else 0,
            is_per_channel=True,
            tiles="usual",
            room=room_on(options.device),
        )

    def psf_of(self, sample: Sample) -> Floats | None:
        """Return the blur that the scene is known to have."""
        return None

    def _measure(self, sample: Sample) -> NoiseLevel | None:
        options = self.options
        sigma = options.sigma if isinstance(options.sigma, float) else None
        known = level.Known(sigma, options.camera_gain, options.camera_offset)
        return level.measure(sample, known, self.traits.planes, self.psf_of(sample))

    def _of_plane(
        self, sample: Sample, shared: NoiseLevel | None, units: NoiseModel | None
    ) -> NoiseLevel | None:
        """The `shared` level, which is in another model's `units`, unless the sample shows other noise."""
        if any(map(sample.estimate_of, self.alternatives)):
            return None
        if units is None:
            return self._measure(sample)
        if units.of_one_colour.sensor == sample.model.sensor and units.scaling == sample.model.scaling:
            return shared
        own = self._measure(sample)
        return level.in_channel(own, sample, shared, units.scaling) if own and shared else own

    def estimate(self, image: Image) -> Node:
        shared_model = image.shared_model if image.has_one_scale else None
        return image.on_sample(self._of_plane, image.shared, shared_model)

    estimate_stack = estimate

    def _verdict(self, sample: Sample, noise: NoiseLevel | None) -> Verdict | None:
        if noise is None or np.isnan(sample.patches).all():
            return None
        variance = float(np.nanmean(noise.variance(sample.patches)))
        if isinstance(self.options.sigma, float):
            shown = level.measure(sample, level.Known(), 0)
            if shown and variance > _OVERSTATED * np.nanmean(shown.variance(sample.patches)):
                return caution(
                    f"The image shows far less noise than the given sigma of {self.options.sigma:g}, so "
                    "detail may go with it. Leave sigma at auto, and it is measured."
                )
        elif sample.frame_count > 1:
            changes = np.square(np.diff(sample.frames, axis=0)) / 2
            if 0 < _OVERSTATED * np.nanmean(changes) < variance:
                return caution(
                    "Most of what looks like noise is the same in every plane, so it is fine texture or a "
                    "fixed pattern of the sensor. Some of it may have been removed. Look at what was "
                    "removed."
                )
        return None

    def check(self, image: Image, estimate: Node) -> Node:
        return None if image.is_in_stack else image.on_sample(self._verdict, estimate)

    def previews(self, is_overview: bool) -> Sequence[Step[Any]] | None:
        return () if is_overview else None

    def iterate(self, requests: Sequence[Request]) -> Iterates:
        ((request,), settings) = requests, self.options.method
        block = request.block
        solver = filtering.solve(
            block.values,
            _other_frames(request),
            request.estimate,
            settings,
            self.moves,
            self.is_final,
            (block.window.top, block.window.left),
            self.options.device,
        )
        (values,) = yield from in_step([solver], [block.values])
        return [block.with_values(blocks.smoothed(block, values))]

    @classmethod
    def in_words(cls, options: NoiseOptions, plans: Sequence[Plan]) -> str:
        found = [(plan.model, each) for plan in plans for each in plan.estimates.get(cls.name, ()) if each]
        if plans and not found:
            return ""
        apart = sum(each.differs for _, each in found)
        if is_rare := apart <= len(found) / 2:
            found = [(model, each) for model, each in found if not each.differs]
        text = f"The image was denoised by {filtering.in_words(options.method, cls.is_final)}"
        if gains := [each.gain * model.scaling.scale for model, each in found if each.gain]:
            text += f", after Anscombe's transform {cited(references.ANSCOMBE)} for a gain of {span(gains)}"
        elif found:
            sigmas = [each.floor**0.5 * model.scaling.scale for model, each in found]
            text += f", for noise with a standard deviation of {span(sigmas)}"
        if apart and is_rare:
            text += f", except in {counted(apart, 'plane')} whose noise differed and was measured by itself"
        elif apart:
            text += ". The noise differed from plane to plane, and was measured in each"
        frames = max((each.frames for _, each in found), default=0)
        return (
            text
            + "."
            + (f" It drew on up to {counted(frames, options.plane_word)} to either side." if frames else "")
        )
