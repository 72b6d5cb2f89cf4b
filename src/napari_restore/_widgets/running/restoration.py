"""One press of Run: the layers that it fills, its work, and what it says at the end."""

import math
import time
from collections.abc import Sequence
from typing import Any

from ..._api.run import Run
from ..._api.summary import result_name, what_was_done
from ..._batch import report_page
from ..._core.declarations import Product
from ..._core.layout import Tile
from ..._jobs.common.frames import Frames, FrameSets
from ..._recipe.recipe import Recipe
from ..._tiling.schedule import Running, scaled
from ..layers import product_layers, results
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
        cautions: Sequence[str],
    ) -> None:
        """`cautions` are the warnings that the panel showed before the run, which its report keeps."""
        self._cautions = cautions
        self._viewer, self._order, self.run, source = viewer, order, order.run(), order.source
        run, self.box = self.run, source.box(region)
        self._size, self._began = math.prod(part.stop - part.start for part in self.box), time.monotonic()
        self.tiles, self._urgent = live.screen_first(
            run.layout.tiles_meeting(self.box, run.tile_shape), source.on_screen(viewer)
        )
        folder = disk.folder_for(self._size * run.dtype.itemsize)
        self.output = ResultLayers(
            viewer, source, suffix or result_name(run.request), run.chunks, folder, run.dtype, self.box
        )
        shown, clean = (
            None if self.output.path else self.output.image,
            reference and Source(reference).pixels,
        )
        self.watcher = live.Watcher(run, shown, self.tiles[0], clean, order.recipe.nodata)
        self._stamp = source.stamp
        self._file: Any = None
        #: The checks and pictures of a run on the whole image.
        self.entry: report_page.Entry | None = None
        #: What the jobs found beside the image.
        self.products: dict[Product, Any] = {}

    def work(self) -> Running[Recipe]:
        run, output = self.run, self.output
        yield from run.write(
            output.image, output.defects, self.tiles, urgent=self._urgent, watch=self.watcher
        )
        kinds = "planes", "curves", "difference", "image", *["mask"] * (self._size == run.layout.size)
        self.products = yield from scaled(run.products(*kinds), 1, 1)
        self._file = script.file_of(self._order.source)
        is_whole = len(run.plans) == math.prod(run.layout.stack_shape)
        recipe = run.recipe() if is_whole else run.request
        if self._size == run.layout.size:
            image, defects = output.readable("image"), output.readable("defects")
            self.entry = yield from scaled(report_page.checking(run, image, defects, recipe), 1, 1)
            names = self._order.source.channel_names
            yield from scaled(report_page.illustrating(self.entry, run, image, defects, names), 1, 1)
        return recipe

    def complete(self, recipe: Recipe, replayed: bool, keep: list[Any]) -> script.Finished:
        """Finish the layers, and tidy those of earlier runs, except the ones to `keep`."""
        order, source = self._order, self._order.source
        arrays = {
            name: each.pixels if isinstance(each, Frames | FrameSets) else each
            for name, each in order.given.items()
        }
        arrays["source"] = source.pixels if source.metadata.masked else None
        removed = max(
            (value for each, value in self.products.items() if each.kind == "difference"), default=0.0
        )
        lineage = self.output.complete("defects", removed, recipe=recipe, nodata=recipe.nodata, **arrays)
        for step in recipe.steps:  # What the user gave needs no layer, and nor does what goes with it.
            planes = (
                each for each in step._declared.products if each.kind == "planes" and each in self.products
            )
            if step._declared.switch not in order.given:
                product_layers.add(
                    self._viewer, lineage, source, {each.label: self.products[each] for each in planes}
                )
        for product, image in self.products.items():
            if product.kind == "image":
                product_layers.add_image(self._viewer, lineage, source, self.box, product.label, image)
            elif product.kind == "mask":
                product_layers.add_mask(self._viewer, lineage, source, product.label, image)
        results.tidy(self._viewer, lineage, keep)
        return script.Finished(source, self._stamp, lineage.results, replayed, self._file, self.box)

    def summary(self) -> str:
        count, seconds = sum(self.output.defects.totals), time.monotonic() - self._began
        warnings = self.run.shortfalls()
        if self.entry:
            self.entry.name, self.entry.warnings = self._order.source.layer.name, [*self._cautions, *warnings]
            self.entry.summary = what_was_done(self.run)
        return " ".join([_summary(self.run, count, self._size, seconds) + self.output.whereabouts, *warnings])


def _summary(run: Run, count: int, size: int, seconds: float) -> str:
    if not count and not run.verbs:
        sought = (step._declared for step in run.request._asked if step._declared.changes_every_pixel)
        none = "".join(f"no {each.fault}, and " for each in sought if each.fault and not run.shortfalls())
        return f"Found {none}nothing to repair. No pixel changed."
    return f"{what_was_done(run, None if size == run.layout.size else (count, size))} in {seconds:.1f} s."
