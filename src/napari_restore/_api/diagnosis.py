"""Diagnosing an image: a sample of a few planes, then a dry run of them, which foretells the real one."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from .._core.choices import Subject
from .._core.declarations import JobOptions
from .._core.layout import Layout, Plane
from .._core.types import Noise
from .._jobs.base import Job
from .._jobs.registry import DECLARATIONS, job_named
from .._recipe.recipe import FACTS, Recipe
from .._tiling import schedule
from .._tiling.schedule import Running
from .report import Advice, ChannelDiagnosis, Diagnosis, combine, describe
from .run import Run

_MOST_PLANES = 5
#: A dry run of more pixels than this would keep the user waiting, so the sample has to do.
_MOST_COUNTED = 2**25


def _spread_planes(layout: Layout) -> list[Plane]:
    """A few planes of each channel, from the first to the last."""
    groups: dict[int, list[Plane]] = {}
    for plane in layout.planes():
        channel = 0 if layout.channel_place is None else plane[layout.channel_place]
        groups.setdefault(channel, []).append(plane)
    last = len(groups[0]) - 1
    places = sorted({round(k * last / (_MOST_PLANES - 1)) for k in range(_MOST_PLANES)})
    return [group[place] for group in groups.values() for place in places]


def _pooled_findings(run: Run, job: Job[Any], planes: Sequence[Plane]) -> Running[list[list[Any]]]:
    """What a `job` finds in each channel of the many planes that each of these is pooled with."""
    poolings, found = [job.advise_on(run.layout.plane_at(plane, 0)) for plane in planes], {}
    for pooling in filter(None, poolings):
        if pooling.planes[0] not in found:
            channels = yield from run.overviews(len(run.setup.steps), pooling)
            found[pooling.planes[0]] = [pooling.combine(colours[0]) for colours in channels]
    return [found[each.planes[0]] if each else [] for each in poolings]


def _findings(run: Run, job: Job[Any], planes: Sequence[Plane]) -> Running[list[list[Any]]]:
    """What a `job` finds in each channel of each of the `planes`, in whichever way it looks."""
    if type(job).advise is not Job.advise:
        return (yield from run.look(job.advise, planes))
    if type(job).advise_from is Job.advise_from:
        return (yield from _pooled_findings(run, job, planes))
    found = yield from job.advise_from((yield from run.reader()))
    return [[found[run.layout.channel_of(plane, c)] for c in run.setup.channels if found] for plane in planes]


def _unasked(kind: type[JobOptions], recipe: Recipe) -> JobOptions:
    """Return a job's options with only what the image says of itself."""
    known = (field.name for field in fields(kind) if field.name in ("method", *FACTS))
    return kind(**{name: getattr(recipe, name) for name in known})


def _advice(
    run: Run, planes: Sequence[Plane], subject: Subject | None
) -> Running[dict[tuple[Plane, int], list[Advice]]]:
    """What each job has to say of each channel of each plane. A drawn image needs none of them."""
    found: dict[tuple[Plane, int], list[Advice]] = defaultdict(list)
    for name, declared in () if run.layout.is_signal else DECLARATIONS.items():
        if subject in declared.never_in:
            continue
        job = job_named(name)(_unasked(declared.options, run.request), run.layout, {})
        for plane, channels in zip(planes, (yield from _findings(run, job, planes)), strict=True):
            for channel, finding in enumerate(channels):
                if finding and not run.plans[plane][channel].model.sensor.is_drawn:
                    found[plane, channel].append(Advice(declared.fault, finding, job.advice(finding)))
    return found


def diagnose_run(run: Run, subject: Subject | None = None) -> Running[Diagnosis]:
    """Diagnose a few planes, spread through the stack. The `subject` rules some faults out."""
    layout, dtype = run.layout, run.image.dtype
    planes, area = _spread_planes(layout), math.prod(layout.plane_shape)
    whole = len(planes) == math.prod(layout.stack_shape)
    findings = yield from schedule.scaled(run.examine(planes), 0, 0.3)
    advice = yield from schedule.scaled(_advice(run, planes, subject), 0.3, 0.3)
    small = len(planes) * area * layout.channels <= _MOST_COUNTED
    counts = yield from schedule.scaled(run.count_in(planes if small else []), 0.3, 1)
    channels: dict[int, list[ChannelDiagnosis]] = {}
    for plane, found in zip(planes, findings, strict=True):
        for channel, finding in enumerate(found):
            report = describe(finding, dtype, advice[plane, channel])
            if subject == "earth":  # Roofs and clouds are sharp too, and no ray reaches a finished product.
                report = replace(report, tracks=0.0)
            if small:
                missing, repaired = counts[plane][channel].tolist()
                report = replace(report, missing=missing / area)
                if not math.isnan(repaired):
                    noise: Noise = finding.model.impulses.noise if repaired else "none"
                    report = replace(
                        report, noise=noise, density=repaired / max(area - missing, 1), counted=whole
                    )
            number = layout.channel_of(plane, channel)
            channels.setdefault(number, []).append(report)
    return Diagnosis(tuple(combine(channels[number], dtype) for number in sorted(channels)))
