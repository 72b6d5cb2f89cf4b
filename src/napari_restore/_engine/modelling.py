"""The work inside tasks that learns the noise model of a plane or a stack."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._core.types import Array, Mask
from .._noise import stack
from .._noise.assess import Finding, assess
from .._noise.model import NoiseModel
from .._noise.stack import Survey
from .._noise.variance import is_same_camera
from .inputs import Reading
from .loading import no_data
from .setup import Setup

#: For each patch of a plane's sample, the reading of each frame.
Patches: TypeAlias = Sequence[Sequence[Reading]]


def _sample(setup: Setup, readings: Sequence[Reading]) -> tuple[Array, Mask, Mask]:
    """The values (channel, reading, row, column), which are missing, and which are to be filled."""
    blocks = [setup.layout.unpack(reading.block) for reading in readings]
    stacked = np.ma.stack if np.ma.isMaskedArray(blocks[0]) else np.stack
    sample = stacked(blocks, axis=1) if len(blocks) > 1 else blocks[0][:, np.newaxis]
    missing = no_data(sample, setup)
    wanted = missing & setup.fills_nodata
    if gaps := [reading.extras.gaps for reading in readings if reading.extras.gaps is not None]:
        wanted |= np.stack(gaps, axis=1)
    return np.ma.getdata(sample), missing, wanted


def _assess(setup: Setup, values: Array, valid: Mask, hints: bool = False) -> Finding:
    return assess(values, valid, setup.noise, setup.value_range, setup.layout.is_signal, hints)


def survey(setup: Setup, patches: Patches) -> list[Survey]:
    """What the sampled frames of a stack show of each channel."""
    frames = [_sample(setup, readings) for readings in zip(*patches, strict=True)]
    values, missing, wanted = (np.stack(part, axis=1) for part in zip(*frames, strict=True))
    valid, finds_fixed = ~(missing | wanted), any(each.uses_fixed_pattern for each in setup.traits)
    return [stack.survey(values[c], valid[c], partial(_assess, setup), finds_fixed) for c in setup.channels]


def _with_noise_of(stack: NoiseModel, own: NoiseModel, values: Array) -> NoiseModel:
    """A plane's `own` model with its `stack`'s gain and dark noise, unless its `values` show other noise.

    One plane often spans too little light to show the gain.
    """
    if (
        not len(values)
        or own.sensor.kind != stack.sensor.kind
        or own.impulses.is_dense
        or stack.impulses.is_dense
    ):
        return own
    floor, gain = own.scaling.variance_line(stack.sensor.dark_noise**2, stack.sensor.gain, stack.scaling)
    middle = (float(np.median(values[::7])) - own.scaling.offset) / own.scaling.scale
    if not is_same_camera(own.sensor.typical_noise**2, floor + gain * middle):
        return own
    return replace(own, sensor=replace(own.sensor, dark_noise=max(floor, 0) ** 0.5, gain=gain))


def _in_stack(setup: Setup, values: Array, valid: Mask, survey: Survey, hints: bool) -> Finding:
    """The finding of one plane of a stack. It is the stack's own if the plane is like the rest."""
    valid, finding = survey.without_fixed(valid), survey.finding
    if not survey.fits(values, valid):
        own = _assess(setup, values, valid, hints)
        low, high = own.value_range
        if low == high and low in finding.model.blanks.areas:  # A plane that was dropped.
            own = own._replace(model=replace(own.model, blanks=finding.model.blanks))
        finding = own._replace(model=_with_noise_of(finding.model, own.model, values[valid]))
    elif hints:
        finding = _assess(setup, values, valid, hints)._replace(model=finding.model)
    return finding._replace(fixed=len(survey.places) / valid.size) if hints else finding


def examine(setup: Setup, patches: Patches, surveys: Sequence[Survey] | None, hints: bool) -> list[Finding]:
    """What patches of one plane show of each channel. With `hints`, also what a keyword would repair."""
    values, missing, wanted = _sample(setup, [reading for (reading,) in patches])
    found = []
    for c in setup.channels:
        valid = ~(missing[c] | wanted[c])
        if surveys:
            finding = _in_stack(setup, values[c], valid, surveys[c], hints)
        else:
            finding = _assess(setup, values[c], valid, hints)
        if not valid.all():
            model = replace(finding.model, missing=float(wanted[c].mean()))
            finding = finding._replace(model=model, absent=float(missing[c].mean()))
        found.append(finding)
    return found
