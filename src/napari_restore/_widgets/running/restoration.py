"""One press of Run: the layers that it fills, its work, and what it says at the end."""

import math
import time
from typing import Any

from ..._api.flats import flat_and_dark
from ..._api.job import Job
from ..._api.summary import result_name, what_was_done
from ..._batch import report_page
from ..._core.layout import Tile
from ..._recipe.recipe import Recipe
from ..._tiling.schedule import Running, scaled
from ..layers import flat_layers, results
from ..layers.result_layers import ResultLayers
from ..layers.sources import Source
from ..panels.panel import DiskChoice
from . import live, script
from .request import RunRequest


class Restoration:
    """Making it adds the layers. The tiles on screen come first."""

    def __init__(
        self,
        viewer: Any,
        order: RunRequest,
        region: Tile | None,
        suffix: str | None,
        disk: DiskChoice,
        reference: Any,
    ) -> None:
        self._viewer, self._order, self.job, source = viewer, order, order.job(), order.source
        job, self.box = self.job, source.box(region)
        self._size, self._began = math.prod(part.stop - part.start for part in self.box), time.monotonic()
        self.tiles, self._urgent = live.screen_first(
            job.layout.tiles_meeting(self.box, job.tile_shape), source.on_screen(viewer)
        )
        folder = disk.folder_for(self._size * job.dtype.itemsize)
        self.output = ResultLayers(
            viewer, source, suffix or result_name(job.request), job.chunks, folder, job.dtype, self.box
        )
        shown, clean = (
            None if self.output.path else self.output.image,
            reference and Source(reference).pixels,
        )
        self.watcher = live.Watcher(job, shown, self.tiles[0], clean, order.recipe.nodata)
        self._stamp, self._cautions = source.stamp, list[str]()
        self._file: Any = None
        #: The checks and pictures of a run on the whole image.
        self.entry: report_page.Entry | None = None
        self._flat_and_dark: Any = None

    def work(self) -> Running[Recipe]:
        job, output = self.job, self.output
        yield from self._order.prepare()
        self._cautions += yield from job.cautions()
        yield from job.run(output.image, output.defects, self.tiles, urgent=self._urgent, watch=self.watcher)
        if job.request.flat == "auto":
            self._flat_and_dark = yield from scaled(flat_and_dark(job), 1, 1)
        self._file = script.file_of(self._order.source)
        is_whole = len(job.plans) == math.prod(job.layout.stack_shape)
        recipe = job.recipe() if is_whole else job.request
        if self._size == job.layout.size:
            work = report_page.checking(job, output.readable("image"), output.readable("defects"), recipe)
            self.entry = yield from scaled(work, 1, 1)
            self.entry.views = report_page.views_of(
                job, output.readable("image"), self._order.source.channel_names
            )
        return recipe

    def complete(self, recipe: Recipe, replayed: bool, keep: list[Any]) -> script.Finished:
        """Finish the layers, and tidy those of earlier runs, except the ones to `keep`."""
        order, source = self._order, self._order.source
        calibration = order.companions.calibration
        arrays = {
            "mask": order.companions.mask,
            "guide": order.companions.guide,
            **{
                name: frames.pixels
                for name in ("flat", "dark")
                if (frames := getattr(calibration, name, None))
            },
            "source": source.pixels if source.metadata.masked else None,
        }
        run = self.output.complete(
            "defects", _stripe_size(self.job, source), recipe=recipe, nodata=recipe.nodata, **arrays
        )
        if self._flat_and_dark:
            flat_layers.add(self._viewer, run, source, *self._flat_and_dark)
        results.tidy(self._viewer, run, keep)
        return script.Finished(source, self._stamp, run.results, replayed, self._file, self.box)

    def summary(self) -> str:
        count, seconds = sum(self.output.defects.totals), time.monotonic() - self._began
        warnings = [*self._cautions, *self.job.shortfalls()]
        if self.entry:
            self.entry.name, self.entry.warnings = self._order.source.layer.name, warnings
            self.entry.summary = what_was_done(self.job.verbs, count, self._size)
        return " ".join([_summary(self.job, count, self._size, seconds) + self.output.whereabouts, *warnings])


def _stripe_size(job: Job, source: Source) -> float:
    """How far the stripes that were removed reach, in the image's units."""
    found = (plan.estimate("stripes") for plans in job.plans.values() for plan in plans)
    light = max(map(abs, source.layer.contrast_limits)) / 2
    return 3 * max((each.strength * (light if each.gains else 1) for each in found if each), default=0.0)


def _summary(job: Job, count: int, size: int, seconds: float) -> str:
    if not count and not job.verbs:
        stripes = "no stripes, and " if job.request.stripes is not None else ""
        return f"Found {stripes}nothing to repair. No pixel changed."
    return f"{what_was_done(job.verbs, count, size)} in {seconds:.1f} s."
