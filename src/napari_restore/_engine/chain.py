"""Taking one window of consecutive planes through the steps.

The windows that the steps need are composed backwards from the one that is wanted. The steps then run
forwards, and each result is cut to what the next step needs.
"""

import itertools
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.layout import Box, Layout
from .._core.types import Array, Floats
from .._tiling.schedule import finish
from .block import COLOURS, Block, Change, Status
from .plan import Plan
from .step import Cell, Iterates, Request, Step

#: A frame and a channel.
Place: TypeAlias = tuple[int, int]
#: By frame, the block of each channel.
Slab: TypeAlias = dict[int, list[Block]]
#: By frame, the plan of each channel.
Plans: TypeAlias = Mapping[int, Sequence[Plan]]
#: By a step's name and a frame, its cells with the estimate of each channel.
Cells: TypeAlias = Mapping[tuple[str, int], Sequence[tuple[Cell, Sequence[Any]]]]
#: Yields a frame, a function for its blocks so far, and the fraction of all work done.
SlabIterates: TypeAlias = Generator[tuple[int, Callable[[], list[Block]], float], None, Slab]

#: Planes that are alike are given together up to this many pixels, which stay in the processor's cache.
_ALIKE = 2**19


class Link(NamedTuple):
    """One step's part in making a box."""

    step: Step[Any]
    needed: Box
    wanted: Box
    #: The places that a later step refills.
    drafts: frozenset[Place]


def has_work(step: Step[Any], plan: Plan, present: int) -> bool:
    return not plan.skips(step.name) and step.has_work(plan.estimate(step.name), plan.model, present)


def needed_by(step: Step[Any], wanted: Box, plans: Plans, present: int, layout: Layout) -> Box:
    """The box that a step must see, in all channels and frames of the `wanted` one."""
    distinct = {id(plan): plan for frame in wanted.frames for plan in plans[frame]}.values()
    boxes = set()
    for plan in distinct:
        if has_work(step, plan, present):
            estimates = plan.estimates.get(step.name, (None,))
            given = [each for each in estimates if each is not None] or [None]
            boxes |= {step.needs(wanted, each, plan.model) for each in given}
        else:
            boxes.add(wanted)
    return layout.covering(boxes)


def links(steps: Sequence[Step[Any]], wanted: Box, plans: Plans, present: int, layout: Layout) -> list[Link]:
    """The steps that have work, with their boxes. `present` has the `Status` bits of the input."""
    busy, every = [], [plan for channels in plans.values() for plan in channels]
    for step in steps:
        if any(has_work(step, plan, present) for plan in every):
            busy.append((step, present))
            present |= step.traits.marks | Status.NODATA * (step.traits.changes is Change.POSITIONS)
    found, drafts = [], frozenset[Place]()
    for step, present in reversed(busy):
        needed = needed_by(step, wanted, plans, present, layout)
        found.append(Link(step, needed, wanted, drafts))
        wanted = needed
        drafts |= {
            (frame, c)
            for frame in needed.frames
            for c, plan in enumerate(plans[frame])
            if not plan.skips(step.name) and step.refills(plan.estimate(step.name), plan.model)
        }
    return found[::-1]


def bits_in(status: Array) -> int:
    """All bits that any pixel has."""
    return int(np.bitwise_or.reduce(status, axis=None)) if status.any() else 0


def _is_busy(link: Link, block: Block, plan: Plan) -> bool:
    """A window with nothing but nodata is left alone, unless the step brings values into it."""
    step, present = link.step, bits_in(block.status)
    if not has_work(step, plan, present):
        return False
    brings_values = step.traits.fills_nodata or step.traits.changes is Change.POSITIONS
    return brings_values or not present & Status.MISSING or not block.stays_missing.all()


def _groups(link: Link, slab: Slab, plans: Plans) -> list[list[Place]]:
    """The places that a step has work in, grouped as it takes them."""
    takes, channels = link.step.traits.takes, range(len(slab[link.needed.frames[0]]))
    by_frame = [
        [(frame, c) for c in channels if _is_busy(link, slab[frame][c], plans[frame][c])]
        for frame in link.wanted.frames
    ]
    busy = list(filter(None, by_frame))
    if takes == "all planes":
        return [list(itertools.product(link.needed.frames, channels))] if busy else []
    if takes == "volume":
        wanted = sorted({c for places in busy for _, c in places})
        return [[(frame, c) for frame in link.needed.frames] for c in wanted]
    if takes == "all channels":
        return [[(places[0][0], c) for c in channels] for places in busy]
    if takes == "channels":
        return busy
    if takes == "alike":
        kinds: dict[tuple[int, int], list[Place]] = {}
        for frame, c in itertools.chain(*busy):
            kinds.setdefault((c, id(slab[frame][c].model)), []).append((frame, c))
        most = max(_ALIKE // slab[link.needed.frames[0]][0].values.size, 1)
        return [places[k : k + most] for places in kinds.values() for k in range(0, len(places), most)]
    return [[place] for places in busy for place in places]


def _request(link: Link, slab: Slab, plans: Plans, cells: Cells, place: Place, colour: int | None) -> Request:
    step, (frame, c) = link.step, place

    def alone(frame: int) -> Request:
        block = slab[frame][c] if colour is None else slab[frame][c].of_colour(colour)
        return Request(block, plans[frame][c].estimate(step.name, colour))

    reach = 0 if step.traits.takes in ("volume", "all planes") else step.traits.planes
    near = (other for other in range(frame - reach, frame + reach + 1) if other != frame and other in slab)
    own = alone(frame)
    return Request(
        own.block,
        own.estimate,
        {other - frame: alone(other) for other in near},
        [(cell, channels[c]) for cell, channels in cells.get((step.name, frame), ())],
        place in link.drafts,
        link.wanted,
    )


def _iterates(link: Link, slab: Slab, plans: Plans, cells: Cells, group: Sequence[Place]) -> Iterates:
    """Run a step on one group of blocks. A mosaic's colours take turns, unless the step takes it whole."""
    step, blocks = link.step, [slab[frame][c] for frame, c in group]
    is_mosaic = any(plans[frame][c].is_mosaic for frame, c in group) and min(blocks[0].values.shape) > 1
    if step.traits.takes_mosaics or not is_mosaic:
        return (yield from step.iterate([_request(link, slab, plans, cells, at, None) for at in group]))
    colours: list[Sequence[Block]] = []
    for colour in range(COLOURS):
        requests = [_request(link, slab, plans, cells, place, colour) for place in group]
        colours.append([each.block for each in requests])
        if any(step.has_work(r.estimate, r.block.model, bits_in(r.block.status)) for r in requests):
            iterates = step.iterate(requests)
            try:
                while True:
                    yield [block.values for block in blocks], (colour + next(iterates)[1]) / COLOURS
            except StopIteration as end:
                colours[-1] = end.value
    return [block.with_colours(parts) for block, *parts in zip(blocks, *colours, strict=True)]


def run(chain: Sequence[Link], slab: Slab, plans: Plans, cells: Cells) -> SlabIterates:
    """Return the blocks that the last link wants. The `slab`, which the first link needs, is used up.

    It need have no guesses in its missing pixels, and the result may have none.
    """
    done, total, has_guesses = 0.0, sum(link.step.traits.cost for link in chain), False
    for link in chain:
        if link.step.traits.reads_guesses and not has_guesses:
            for frame, channels in slab.items():
                slab[frame] = [block.guessed() for block in channels]
        has_guesses = link.step.traits.reads_guesses
        traits, wanted, groups = link.step.traits, link.wanted, _groups(link, slab, plans)
        made: dict[Place, Block] = {}
        cut = Block.view_of if link is chain[-1] else Block.within
        for turn, group in enumerate(groups):
            iterates = _iterates(link, slab, plans, cells, group)
            shown = min(max(group[0][0], chain[-1].wanted.frames[0]), chain[-1].wanted.frames[-1])
            try:
                while True:
                    values, fraction = next(iterates)
                    blocks = partial(
                        _so_far, slab.get(shown, []), shown, dict(zip(group, values, strict=True))
                    )
                    yield shown, blocks, (done + traits.cost * (turn + fraction) / len(groups)) / total
            except StopIteration as end:
                for place, block in zip(group, end.value, strict=True):
                    if place[0] in wanted.frames:
                        changed = replace(block, change=max(block.change, traits.changes))
                        made[place] = cut(changed, wanted.window)
        after = {
            frame: [made.get((frame, c)) or cut(old, wanted.window) for c, old in enumerate(slab[frame])]
            for frame in wanted.frames
        }
        slab.clear()
        slab, done = after, done + traits.cost
    return slab


def _so_far(blocks: Sequence[Block], frame: int, latest: Mapping[Place, Floats]) -> list[Block]:
    return [replace(block, values=latest.get((frame, c), block.values)) for c, block in enumerate(blocks)]


def preview(steps: Sequence[Step[Any]], blocks: list[Block], plans: Sequence[Plan]) -> list[Block]:
    """Return the channels of one window as these steps leave them, which need no halo."""
    box = Box(blocks[0].window, range(1))
    return finish(run([Link(step, box, box, frozenset()) for step in steps], {0: blocks}, {0: plans}, {}))[0]
