"""A temporary layer that shows what the settings do to the part of the image on screen."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QTimer

from .._core.layout import Tile
from .._core.types import Array
from .._pipeline.job import Job
from .._tiling.schedule import Running
from .controls import UNFINISHED
from .runner import Runner
from .sources import Source

_LARGEST, _PAUSE_MS = 1024, 120


def _middle(tile: Tile) -> Tile:
    down, right = (max(n - _LARGEST, 0) for n in tile.shape)
    top, left = tile.top + down // 2, tile.left + right // 2
    return Tile(tile.plane, top, top + tile.shape[0] - down, left, left + tile.shape[1] - right)


class _Window:
    """Keeps, of the blocks that are written to it, what falls in one box of the image."""

    def __init__(self, box: tuple[slice, ...], dtype: np.dtype) -> None:
        self.box, self.pixels = box, np.zeros([part.stop - part.start for part in box], dtype)

    def __setitem__(self, index: tuple[Any, ...], block: Array) -> None:
        into: list[Any] = []
        taken = []
        for part, kept in zip(index, self.box, strict=True):
            if isinstance(part, slice):
                start, stop = max(part.start, kept.start), min(part.stop, kept.stop)
                into.append(slice(start - kept.start, stop - kept.start))
                taken.append(slice(start - part.start, stop - part.start))
            else:
                into.append(0)
        self.pixels[tuple(into)] = block[tuple(taken)]


def _restore(job: Job, region: Tile) -> Running[_Window]:
    """It solves the very tiles that the full run would, so the bits are the same."""
    window = _Window(job.layout.box(region), job.dtype)
    yield from job.run(window, None, job.layout.tiles(job.tile_shape, region))
    return window


class Preview:
    def __init__(
        self, viewer: Any, prepare: Callable[[], tuple[Source, Job]], say: Callable[[str], None]
    ) -> None:
        self._viewer, self._prepare, self._say = viewer, prepare, say
        self.runner = Runner()
        self.layer: Any = None
        self._on = False
        self._timer = QTimer(singleShot=True, interval=_PAUSE_MS)
        self._timer.timeout.connect(self._start)

    @property
    def pending(self) -> bool:
        return self.runner.busy or self._timer.isActive()

    def switch(self, on: bool) -> None:
        self._on = on
        self.update()
        if not on:
            layer, self.layer = self.layer, None
            if layer is not None and layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def update(self) -> None:
        """Drop the run under way, and start another once the changes pause."""
        self.runner.cancel("")
        if self._on:
            self._timer.start()

    def _start(self) -> None:
        if not self._on:
            return
        try:
            source, job = self._prepare()
        except (ValueError, TypeError):
            return  # The panel already says why.
        seen = source.on_screen(self._viewer)
        region = _middle(seen)
        part = "what is on screen." if region == seen else "the middle. Zoom in to choose a part."
        self.runner.start(
            _restore(job, region),
            lambda window: self._show(source, window, f"Preview of {part} Press Run for all of it."),
            self._say,
            lambda _, compiling: self._say(compiling or "Previewing…"),
        )

    def _show(self, source: Source, window: _Window, note: str) -> None:
        layers, old, placing = self._viewer.layers, self.layer, source.placing(window.box)
        if old is not None and old.metadata[UNFINISHED] is source.layer:
            old.data, old.translate = window.pixels, placing["translate"]
        else:
            selected, metadata = list(layers.selection), {UNFINISHED: source.layer}
            self.layer = Image(window.pixels, name="Preview", metadata=metadata, **placing, **source.look())
            layers.insert(layers.index(source.layer) + 1, self.layer)
            if old is not None:
                layers.remove(old)
            layers.selection = [layer for layer in selected if layer in layers]  # A brush stays in the hand.
        self._say(note)
