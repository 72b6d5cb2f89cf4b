"""The work inside tasks that learns the noise model of a plane or a stack, and its fixed defects."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._core.types import Array, Mask
from .._noise import blanks, stack
from .._noise.assess import Finding, assess
from .._noise.stack import Survey
from .masks import Reading, marks_of, no_data
from .setup import Setup

#: For each patch of a plane's sample, the reading of each frame.
Patches: TypeAlias = Sequence[Sequence[Reading]]


def _sample(setup: Setup, readings: Sequence[Reading]) -> tuple[Array, Mask, Mask]:
    """The values (channel, reading, row, column), which are missing, and which are to be filled."""
    blocks = [setup.layout.unpack(reading.block) for reading in readings]
    stacked = np.ma.stack if np.ma.isMaskedArray(blocks[0]) else np.stack
    sample = stacked(blocks, axis=1) if len(blocks) > 1 else blocks[0][:, np.newaxis]
    missing = no_data(sample, setup)
    wanted = missing & setup.selection.takes_nodata
    if setup.selection.masked:
        wanted |= np.stack([marks_of(reading.mask, setup) for reading in readings], axis=1)
    if readings[0].calibration:
        wanted |= np.stack([np.broadcast_to(reading.bad, blocks[0].shape) for reading in readings], axis=1)
    return np.ma.getdata(sample), missing, wanted


def _assess(setup: Setup, values: Array, valid: Mask, hints: bool = False) -> Finding:
    return assess(values, valid, setup.noise, setup.value_range, setup.layout.is_signal, hints)


def survey(setup: Setup, patches: Patches) -> list[Survey]:
    """What the sampled frames of a stack show of each channel."""
    frames = [_sample(setup, readings) for readings in zip(*patches, strict=True)]
    values, missing, wanted = (np.stack(part, axis=1) for part in zip(*frames, strict=True))
    valid, finds_fixed = ~(missing | wanted), setup.fixed_search is not None
    return [stack.survey(values[c], valid[c], partial(_assess, setup), finds_fixed) for c in setup.channels]


def fixed_defects(setup: Setup, readings: Sequence[Reading], surveys: Sequence[Survey]) -> list[Array | None]:
    """For each channel, the flat places of the fixed defects in one window of the sampled frames."""
    assert setup.fixed_search
    frames, valid = [], []
    for reading in readings:  # One sample of them all would copy every frame.
        values, missing, wanted = _sample(setup, [reading])
        frames.append(values[:, 0])
        valid.append(~(missing | wanted)[:, 0])
    found: list[Array | None] = []
    for c, each in enumerate(surveys):
        if each.fixed is None:
            found.append(None)
            continue
        planes, blank = [frame[c] for frame in frames], each.finding.model.blanks
        unknown = ~np.array(
            [blanks.measured(p, marks[c], blank) for p, marks in zip(planes, valid, strict=True)]
        )
        found.append(np.flatnonzero(each.fixed.find(planes, unknown, *setup.fixed_search)))
    return found


def _in_stack(setup: Setup, values: Array, valid: Mask, survey: Survey, hints: bool) -> Finding:
    """The stack's own finding, if the plane is like the rest."""
    valid, finding = survey.without_fixed(valid), survey.finding
    if not survey.fits(values, valid):
        own = _assess(setup, values, valid, hints)
        low, high = own.value_range
        if low == high and low in finding.model.blanks.areas:  # A plane that was dropped.
            own = own._replace(model=replace(own.model, blanks=finding.model.blanks))
        finding = own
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
