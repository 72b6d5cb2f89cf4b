"""The controls that give a PSF: a simple shape, the optics, beads, or a layer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image

from ... import psf
from ..._core.checks import LARGEST_PSF
from ..._io import voxels
from ..._io.picture import Picture
from ..._tiling.schedule import Running
from ..layers.sources import Source
from ..running.runner import Runner
from . import controls

_SHAPES = {
    "gaussian": "Gaussian (sigma)",
    "disk": "Disk (radius)",
    "uniform": "Square (width)",
    "motion": "Motion (length)",
}
_OPTICS = {"widefield": "Widefield optics", "confocal": "Confocal optics"}
_LAYERS = {"beads": "From a layer of beads", "layer": "From a layer"}
PENDING = "Working out the PSF…"


class PsfForm(controls.Rows):
    """Unless it is `deep`, it gives one plane. Whatever takes time is worked out in a thread."""

    def __init__(self, viewer: Any, help: str, changed: Callable[[], None], deep: bool = False) -> None:
        kinds = [(words, name) for name, words in (_OPTICS | _SHAPES | _LAYERS).items()]
        self.kind = controls.choice("Blur", help, [("None", None), *kinds])
        self.extent = controls.entry("Blur size", "In pixels: the measure named above.", "2")
        self.angle = controls.entry("Blur angle", "Degrees anticlockwise from the horizontal.", "0")
        self.layer = controls.layer_choice(viewer, "PSF layer", "Small beads, or one blurred point.", Image)
        self.aperture = controls.entry("NA", "The objective's numerical aperture.", "as 1.4")
        self.wavelength = controls.entry("Emission (nm)", "The wavelength of the emitted light.", "520")
        self.index = controls.entry(
            "Immersion index", "1 for air, 1.33 for water, 1.515 for oil.", "by the NA"
        )
        self.voxel = controls.entry(
            "Voxel (µm)", "One size, or z, y and x, with spaces between.", "from the layer"
        )
        self._optical = self.aperture, self.wavelength, self.index, self.voxel
        self.controls = self.kind, self.extent, self.angle, self.layer, *self._optical
        super().__init__(*self.controls)
        self.stored: Any = None
        self.runner, self._changed, self._deep = Runner(), changed, deep
        self._asked: Any = None
        self._answer: Any = None
        self.kind.changed.connect(self._reveal)
        controls.on_change(changed, *self.controls)
        self._reveal()

    def _reveal(self) -> None:
        kind = self.kind.value
        self.show_row(self.extent, kind in _SHAPES)
        self.show_row(self.angle, kind == "motion")
        self.show_row(self.layer, kind in _LAYERS)
        for control in self._optical:
            self.show_row(control, kind in _OPTICS)

    def _in_thread(self, key: Any, make: Callable[[], Any]) -> Any:
        def work() -> Running[Any]:
            yield 0.0
            return make()

        def arrived(answer: Any) -> None:
            if self._asked == key and not (isinstance(answer, str) and not answer):
                self._answer = answer
                self._changed()

        if key != self._asked:
            self._asked, self._answer = key, PENDING
            self.runner.start(work(), arrived, arrived)
        if isinstance(self._answer, str):
            raise ValueError(self._answer)
        return self._answer

    def _from_optics(self, source: Source | None) -> Any:
        aperture, wavelength, index = map(controls.number, self._optical[:3])
        if aperture is None:
            raise ValueError("Give the objective's NA.")
        # No objective has a larger aperture than its medium's index.
        index = index or (1.0 if aperture < 1 else 1.33 if aperture < 1.28 else 1.515)
        picture = source and Picture(source.pixels, source.metadata)
        depth = voxels.depth(picture) if picture and self._deep else 1
        voxel = controls.numbers(self.voxel) or (picture and voxels.in_micrometres(picture))
        if not voxel:
            raise ValueError("The layer has no voxel size with a unit. Give it one, or type it under Voxel.")
        voxel = voxel if self._deep else voxel[-2:]
        depth = source.layout.frames if source and len(voxel) == 3 else depth
        optics = partial(getattr(psf, self.kind.value), aperture, (wavelength or 520) / 1000, index, voxel)
        return self._in_thread(
            (self.kind.value, optics.args, depth), lambda: voxels.no_deeper(optics(), depth)
        )

    def value_for(self, source: Source | None) -> Any:
        kind = self.kind.value
        if kind in _SHAPES:
            extent = controls.number(self.extent)
            angle = [controls.number(self.angle) or 0] if kind == "motion" else []
            return getattr(psf, kind)(2 if extent is None else extent, *angle)
        if kind in _OPTICS:
            return self._from_optics(source)
        if kind not in _LAYERS:
            return kind and self.stored
        points = self.layer.value and Source(self.layer.value)
        if points is None or points.layer.rgb or len(points.layout.shape) not in (2, 2 + self._deep):
            raise ValueError(f"Choose a PSF layer: one gray plane{' or z-stack' * self._deep}.")
        if kind == "beads":
            return self._in_thread(points.stamp, partial(psf.from_beads, points.pixels))
        if max(points.layout.shape) > LARGEST_PSF:
            raise ValueError(
                f"A PSF layer has at most {LARGEST_PSF} pixels a side. Crop it, or take it as beads."
            )
        return np.asarray(points.pixels[...])

    def store(self, kernel: Any) -> None:
        self.stored = kernel
        if kernel is not None:
            self.kind.set_choice("From the recipe", "stored")
        self.kind.value = None if kernel is None else "stored"
