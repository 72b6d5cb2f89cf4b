"""The Evaluate panel: layers measured against a clean reference, or checked against the raw image."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels
from napari.utils import Colormap
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from ..._core.layout import Layout
from ..._core.types import Array
from ..._evaluate.assessment import assessing
from ..._evaluate.maps import difference_map, precision_recall
from ..._evaluate.metrics import measure
from ..._io import views
from ..._tiling import schedule, store
from ..forms import controls
from ..layers import results
from ..layers.canvas import Canvas
from ..layers.sources import Source, full_resolution
from .panel import Panel
from .table import Table
from .trials import FITTED, fit_choice

_CLEAN = re.compile(r"clean|truth|reference|long exposure|\bgt\b", re.IGNORECASE)
_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")


def _crop(pixels: Array, box: tuple[slice, ...] | None) -> Array:
    if box is None:
        return pixels
    box = (*box, *(slice(0, n) for n in pixels.shape[len(box) :]))[: len(pixels.shape)]
    return pixels[box] if isinstance(pixels, np.ndarray) else views.Part(pixels, box)


def _without_reference(checks: dict[str, float]) -> dict[str, float]:
    noise, error = checks["noise"], checks["least_error"]
    estimate = 20 * math.log10(noise / error) if noise and error else math.nan
    return {
        "estimate": estimate,
        "structure_lost": checks["structure_lost"],
        "light_kept": checks["light_kept"],
    }


class _Map(NamedTuple):
    layer: Any
    kind: str
    canvas: Canvas
    #: How large its values get, outliers aside.
    size: float

    def looks(self) -> dict[str, Any]:
        if self.kind == "ssim":
            return {"name": f"{self.layer.name} SSIM", "colormap": "viridis", "contrast_limits": (0, 1)}
        limits = -(self.size or 1), self.size or 1
        return {"name": f"{self.layer.name} residual", "colormap": _DIVERGING, "contrast_limits": limits}


class EvaluatePanel(Panel):
    follows_selection = False

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Evaluate", "Measure each ticked layer.", "Compare with")
        help = "Against the raw image, layers are checked for what was removed. That needs no reference."
        self.kind = controls.choice(
            "Which is", help, [("The raw image", "raw"), ("A clean reference", "clean")]
        )
        self.fit = fit_choice()
        self.candidates = QListWidget(toolTip="The layers to measure.", maximumHeight=104)
        self.candidates.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._listed: list[Any] = []
        self.region = self.region_choice()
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
        self.body.add(
            self.kind,
            self.fit,
            self.candidates,
            self.region,
            self.data_range,
            self.residual,
            self.ssim,
            *self.folds,
        )
        self.body.add(self.table, self.table.save_button)
        self.layer_choices += [self.truth, self.found]
        self.candidates.itemChanged.connect(lambda _: self.changed())
        controls.on_change(self.changed, self.data_range, self.kind)
        self._judged: Any = None
        self.ready()
        if self.image.choices:  # The oldest layer is the likeliest to be clean, or else raw.
            self.image.value = next(filter(self._is_clean, self.image.choices), self.image.choices[0])

    def _is_clean(self, layer: Any) -> bool:
        """Whether its name says so, or damage was simulated on it."""
        runs = (
            other.metadata.get(results.KEY) for other in self.viewer.layers if "recipe" not in other.metadata
        )
        return bool(_CLEAN.search(layer.name)) or any(run and layer in run.sources for run in runs)

    def _select(self, layer: Any) -> None:
        if layer in self.viewer.layers:
            with results.arranging():
                self.viewer.layers.selection.active, layer.visible = layer, True

    def ticked(self) -> list[Any]:
        item, checked = self.candidates.item, Qt.CheckState.Checked
        return [layer for row, layer in enumerate(self._listed) if item(row).checkState() == checked]

    def refresh(self) -> None:
        if (reference := self.image.value) is not self._judged:
            self._judged = reference
            with self.kind.changed.blocked():
                self.kind.value = "clean" if reference and self._is_clean(reference) else "raw"
        for control in self.fit, self.data_range, self.ssim:
            self.body.show_row(control, self.kind.value == "clean")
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
        super().refresh()

    def _masks(self) -> list[Any]:
        return [choice.value for choice in (self.truth, self.found) if choice.value is not None]

    def check(self) -> None:
        self.region_in(self.source(), self.region.value)
        if (span := controls.number(self.data_range)) is not None and not 0 < span < math.inf:
            raise ValueError("Range must be a positive number.")
        if len(self._masks()) == 1:
            raise ValueError("Choose both the true and the found defects, or neither.")
        if not self.ticked() and not self._masks():
            raise ValueError("Tick a layer to measure. Only those of the reference's shape are listed.")

    def start(self) -> None:
        source, layers = self.source(), self.ticked()
        region = self.region_in(source, self.region.value)
        box, span = region and source.box(region), controls.number(self.data_range)
        clean, others = _crop(source.pixels, box), [_crop(Source(layer).pixels, box) for layer in layers]
        masks = [_crop(full_resolution(layer), box) for layer in self._masks()]
        ticks: dict[Any, Any] = {"residual": self.residual, "ssim": self.ssim}
        is_clean, fit = self.kind.value == "clean", self.fit.value
        kinds = [kind for kind, tick in ticks.items() if tick.value and (is_clean or kind == "residual")]
        if source.alpha:
            colours = tuple(
                slice(0, n - (k == source.layout.channel_axis)) for k, n in enumerate(clean.shape)
            )
            clean, others = _crop(clean, colours), [_crop(other, colours) for other in others]
        layout = Layout(clean.shape, source.layout.channel_axis, source.layout.named_plane)
        ndim, nodata = source.layer.ndim, source.nodata
        chunks, merge = layout.chunks(layout.tile_shape()), np.mean if source.layer.rgb else None
        maps: list[_Map] = []

        def examine(layer: Any, other: Array) -> schedule.Running[dict[str, float]]:
            if is_clean:
                figures = yield from measure(
                    clean, other, span, nodata, layout.channel_axis, layout.named_plane, fit=fit
                )
            else:
                figures = _without_reference((yield from assessing(clean, other, None, layout, nodata)))
            for kind in kinds:
                array = store.scratch(clean.shape[:ndim], np.float32, chunks[:ndim])
                canvas = Canvas(array, layout, chunks, merge)
                mapping = difference_map(
                    kind, clean, other, canvas, layout, nodata, figures.get("data_range", 1)
                )
                maps.append(_Map(layer, kind, canvas, (yield from schedule.scaled(mapping, 1, 1))))
            return figures

        def work() -> schedule.Running[Any]:
            rows = yield from schedule.in_turn(list(map(examine, layers, others)))
            return rows, (yield from precision_recall(*masks)) if masks else None

        def done(result: Any) -> str:
            rows, agreement = result
            self.table.reset_rows()
            for layer, figures in zip(layers, rows, strict=True):
                self.table.append(layer.name, figures, layer)
            for made in maps:
                data = made.canvas.layer_data(not isinstance(made.canvas.levels[0], np.ndarray))
                looks = made.looks() | source.placing(box)
                with results.arranging():
                    self.viewer.add_image(**data, **looks, rgb=False, metadata={"map_of": made.layer.name})
            words = f"Measured with a range of {rows[0]['data_range']:g}. " if rows and is_clean else ""
            words += f"{FITTED} " if not fit and any("gain" in row for row in rows) else ""
            words += "" if is_clean or not rows else "Without a reference, the order is only an estimate. "
            if agreement:
                words += "Defect mask: precision {:.1%}, recall {:.1%}.".format(*agreement)
            return words

        self.launch(work(), [source.layer, *layers], done)
