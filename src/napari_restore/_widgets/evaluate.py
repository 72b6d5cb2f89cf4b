"""The Evaluate panel: layers measured against a clean reference."""

import math
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from napari.utils import Colormap
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from .._maps import difference_map, precision_recall
from .._metrics import measure
from .._tiling import schedule, store
from .._tiling.layout import Layout
from .._types import Array
from . import controls
from .delivery import Canvas
from .panel import Panel
from .sources import Source, full_resolution
from .table import Table

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")


def _crop(pixels: Array, box: tuple[slice, ...] | None) -> Array:
    if box is None:
        return pixels
    import dask.array as da

    return (pixels if isinstance(pixels, np.ndarray) else da.asarray(pixels))[box[: len(pixels.shape)]]


class EvaluatePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Evaluate", "Measure each ticked layer.", "Clean reference")
        self.candidates = QListWidget(toolTip="The layers to measure.", maximumHeight=104)
        self.candidates.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._listed: list[Any] = []
        self.region = controls.layer_choice(
            self.viewer, "Region", "Use only the box round these shapes, in the plane on screen.", Shapes
        )
        self.data_range = controls.entry("Range", "White minus black, for PSNR, SSIM, FSIM and SNR0.", "auto")
        self.residual = controls.check(
            "Add the residual", "Layer minus reference: red is too bright, blue too dark."
        )
        self.ssim = controls.check("Add the SSIM map", "The similarity at each pixel. 1 is identical.")
        self.truth = controls.layer_choice(
            self.viewer, "True defects", "The mask from Simulate damage.", Labels
        )
        self.found = controls.layer_choice(self.viewer, "Found defects", "The mask from a solver.", Labels)
        self.table = Table(self, "Layer", self._select)
        self.folds = [controls.Fold("Score a defect mask", self.truth, self.found)]
        self.body.add(self.candidates, self.region, self.data_range, self.residual, self.ssim, *self.folds)
        self.body.add(self.table, self.table.save_button)
        self.layer_choices += [self.region, self.truth, self.found]
        self.candidates.itemChanged.connect(lambda _: self.changed())
        self.data_range.changed.connect(lambda: self.changed())
        self.ready()
        if self.image.choices:  # The oldest layer is the likeliest to be clean.
            self.image.value = self.image.choices[0]

    def _select(self, layer: Any) -> None:
        if layer in self.viewer.layers:
            self.viewer.layers.selection.active, layer.visible = layer, True

    def ticked(self) -> list[Any]:
        states = (self.candidates.item(row).checkState() for row in range(len(self._listed)))
        return [
            layer for layer, state in zip(self._listed, states, strict=True) if state == Qt.CheckState.Checked
        ]

    def changed(self) -> None:
        if not self._open:
            return
        reference = self.image.value
        shape = reference and full_resolution(reference).shape
        fitting = [x for x in self.image.choices if x is not reference and full_resolution(x).shape == shape]
        fitting = [layer for layer in fitting if "map_of" not in layer.metadata]
        names = [self.candidates.item(row).text() for row in range(len(self._listed))]
        if fitting != self._listed or names != [layer.name for layer in fitting]:
            unticked = set(self._listed) - set(self.ticked())
            self._listed = []
            self.candidates.clear()
            for layer in fitting:
                item = QListWidgetItem(layer.name)
                item.setCheckState(Qt.CheckState.Unchecked if layer in unticked else Qt.CheckState.Checked)
                self.candidates.addItem(item)
            self._listed = fitting
        if self.region.value is not None:
            self.listen(self.region.value.events.data, self.changed)
        super().changed()

    def _masks(self) -> list[Any]:
        return [choice.value for choice in (self.truth, self.found) if choice.value is not None]

    def check(self) -> None:
        self.source().region(self.viewer, self.region.value)
        if (span := controls.number(self.data_range)) is not None and not 0 < span < math.inf:
            raise ValueError("Range must be a positive number.")
        if len(self._masks()) == 1:
            raise ValueError("Choose both the true and the found defects, or neither.")
        if not self.ticked() and not self._masks():
            raise ValueError("Tick a layer to measure. Only those of the reference's shape are listed.")

    def start(self) -> None:
        source, layers = self.source(), self.ticked()
        region = source.region(self.viewer, self.region.value)
        box, span = region and source.layout.box(region), controls.number(self.data_range)
        clean, others = _crop(source.pixels, box), [_crop(Source(layer).pixels, box) for layer in layers]
        masks = [_crop(full_resolution(layer), box) for layer in self._masks()]
        kinds: list[Any] = [
            kind for kind, tick in (("residual", self.residual), ("ssim", self.ssim)) if tick.value
        ]
        if source.alpha:
            colours = (slice(None),) * (source.layout.channel_axis or 0) + (slice(-1),)
            clean, others = _crop(clean, colours), [_crop(other, colours) for other in others]
        layout, rgb = Layout(clean.shape, source.layout.channel_axis), source.layer.rgb
        chunks = layout.chunks(layout.tile_shape())

        def work() -> schedule.Running[Any]:
            rows, maps = [], []
            for number, (layer, other) in enumerate(zip(layers, others, strict=True)):
                start, stop = number / len(layers), (number + 1) / len(layers)
                measuring = measure(clean, other, span, source.nodata, layout.channel_axis)
                rows.append((yield from schedule.scaled(measuring, start, stop)))
                for kind in kinds:
                    array = store.scratch(
                        clean.shape[: source.layer.ndim], np.float32, chunks[: source.layer.ndim]
                    )
                    canvas = Canvas(array, layout, chunks, np.mean if rgb else None)
                    mapping = difference_map(
                        kind, clean, other, canvas, layout, source.nodata, rows[-1]["data_range"]
                    )
                    maps.append((layer, kind, canvas, (yield from schedule.scaled(mapping, stop, stop))))
            return rows, maps, (yield from precision_recall(*masks)) if masks else None

        def done(result: Any) -> str:
            rows, maps, agreement = result
            self.table.reset_rows()
            for layer, figures in zip(layers, rows, strict=True):
                self.table.append(layer.name, figures, layer)
            for layer, kind, canvas, size in maps:
                looks = {"name": f"{layer.name} SSIM", "colormap": "viridis", "contrast_limits": (0, 1)}
                if kind == "residual":
                    limits = -(size or 1), size or 1
                    looks = {
                        "name": f"{layer.name} residual",
                        "colormap": _DIVERGING,
                        "contrast_limits": limits,
                    }
                data = canvas.layer_data(not isinstance(canvas.levels[0], np.ndarray))
                self.viewer.add_image(
                    **data, **looks, **source.placing(box), rgb=False, metadata={"map_of": layer.name}
                )
            words = f"Measured with a range of {rows[0]['data_range']:g}. " if rows else ""
            return words + (
                "Defect mask: precision {:.1%}, recall {:.1%}.".format(*agreement) if agreement else ""
            )

        self.launch(work(), [source.layer, *layers], done)
