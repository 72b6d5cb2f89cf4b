"""The Open and Save buttons, and the choice among a file's images."""

import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels

from ..._api.moved import covered_box
from ..._core.bands import quality_words
from ..._io import folder, registry
from ..._io.gdal import geo
from ..._jobs.registry import DECLARATIONS, job_named
from ..._recipe.recipe import Recipe
from ..._tiling.schedule import Running
from ..forms import controls
from ..layers import reader, results, writer
from ..layers.channels import source_of
from ..layers.origin import KEY, origin_of
from .panel import Panel

_SAVED = (
    "OME-TIFF (*.ome.tif);;TIFF or GeoTIFF (*.tif);;OME-Zarr (*.ome.zarr);;NetCDF (*.nc);;"
    "A folder with a file for each date (*);;"
    "Others (*.zarr *.png *.npy *.mrc *.fits *.h5)"
)
_POLL = 0.02
_IN_ZARR = "zarr.json", ".zarray", ".zgroup", ".zattrs"


def _has_margins(layer: Any) -> bool:
    recipe = layer.metadata.get("recipe")
    return isinstance(recipe, Recipe) and any(part != slice(None) for part in recipe.covered.values())


def _is_series_on_map(layer: Any) -> bool:
    return bool((origin := origin_of(layer)) and origin.metadata.subject == "earth" and origin.metadata.dates)


def _is_quality_band(layer: Any) -> bool:
    metadata = layer.metadata[KEY].metadata
    return metadata.subject == "earth" and any(map(quality_words, metadata.channel_names))


class FileBar(controls.Rows):
    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self.open_button = controls.Button(
            "Open…", "Open a file. For a zarr store, choose its zarr.json.", self._ask_open
        )
        self.folder_button = controls.Button(
            "Open folder…", "Open a zarr store, or a folder as a stack.", self._ask_folder
        )
        self.save_button = controls.Button(
            "Save…", "Save the selected layers, with their calibration.", self._ask_save
        )
        self.series = controls.choice("Series", "The file holds several images. Choose one to open it.", [])
        self.crop = controls.check(
            "Save only what all frames cover",
            "Crop off the margins that moved frames or channels leave empty.",
        )
        buttons = controls.side_by_side(self.open_button, self.folder_button, self.save_button)
        self.as_cube = controls.check(
            "Save zarr with coordinates", "As a group that xarray and GDAL open, and not as a plain array."
        )
        self.pattern = controls.entry(
            "Files' names",
            'If the names were misread, say how they give the axes, as in "{well}_w{c}_t{t}.tif", and press '
            "Enter. There are also {z}, {date}, {band} and *.",
            "{well}_w{c}_t{t}.tif",
        )
        #: The folder that was opened last, unless a file has been since.
        self._folder: Path | None = None
        super().__init__(buttons, self.pattern, self.crop, self.as_cube, self.series)
        self.series.changed.connect(self._open_series)
        self.pattern.native.returnPressed.connect(self._open_again)

    def refresh(self) -> None:
        panel, layer = self._panel, self._panel.image.value
        busy = "It is running. Wait, or press Cancel." if panel.runner.busy else None
        self.open_button.block(busy)
        self.folder_button.block(busy)
        self.save_button.block(busy or (None if self._chosen() else "There is no layer to save."))
        self.crop.native.setVisible(any(map(_has_margins, self._chosen())))
        self.show_row(self.pattern, self._folder is not None)
        self.as_cube.native.setVisible(any(map(_is_series_on_map, self._chosen())))
        series = (origin := layer and origin_of(layer)) and origin.series
        with self.series.changed.blocked():
            self.series.choices = (
                [(f"{number}: {name}", number) for number, name in series[0].items()] if series else []
            )
            if series:
                self.series.value = series[1]
        self.show_row(self.series, bool(series))

    def _ask_open(self) -> None:
        if path := controls.ask_path(
            self, "Open an image", None, f"Images ({registry.patterns()} zarr.json);;All files (*)"
        ):
            self.open(Path(path).parent if Path(path).name in _IN_ZARR else Path(path))

    def _ask_folder(self) -> None:
        if path := controls.ask_folder(self, "Open a folder"):
            self.open(Path(path))

    def _open_series(self, number: int) -> None:
        if (origin := origin_of(self._panel.image.value)) and not self._panel.runner.busy:
            self.open(origin.files[0], number)

    def _open_again(self) -> None:
        if self._folder and not self._panel.runner.busy:
            self.open(self._folder)

    def open(self, path: Path, series: int | None = None) -> None:
        if path != self._folder:
            self._folder, self.pattern.value = path if folder.is_folder(path) else None, ""
        pattern = self.pattern.value.strip() or None

        viewer, waiting, added = self._panel.viewer, deque[Any](), list[Any]()

        def work() -> Running[list[str]]:
            yield 0.0
            # Imports and the first planes take most of a second, which would hold the window if spent there.
            for name in DECLARATIONS:
                job_named(name)
            opened = reader.open_paths([path], series, pattern)
            waiting.extend([Image(data, **options) for data, options, _ in opened.layers])
            while waiting:
                time.sleep(_POLL)
                yield len(added) / len(opened.layers)
            return opened.notes

        def add_next() -> None:
            """napari takes long over each layer, so the window is drawn between them."""
            if waiting:
                with results.arranging():
                    added.append(viewer.add_layer(waiting[0]))
                waiting.popleft()

        def done(notes: list[str]) -> str:
            with results.arranging():
                viewer.layers.selection.clear()
            channels = [layer for layer in added if (origin := origin_of(layer)) and origin.among]
            measured = [layer for layer in channels if not _is_quality_band(layer)]
            viewer.layers.selection = measured or added[-1:]
            viewer.reset_view()
            return " ".join([f"Opened {path.name}.", *notes])

        self._panel.launch(work(), [], done, add_next, saying=f"Opening {path.name}…")

    def _chosen(self) -> Sequence[Any]:
        layers = self._panel.viewer.layers
        selected = [x for x in layers if x in layers.selection and isinstance(x, Image | Labels)]
        return [x for x in selected if controls.UNFINISHED not in x.metadata] or self._panel.layers

    def _ask_save(self) -> None:
        with self._panel.plain_errors():
            source = source_of(self._chosen())
            is_cropped = self.crop.value and _has_margins(source.layer)
            box = covered_box(source.layout, source.layer.metadata["recipe"]) if is_cropped else None
            on_map = geo.is_placed(source.metadata.geo)
            files = source.origin.files if source.origin else ()
            ending = "-restored" if "recipe" in source.layer.metadata else "-copy"
            if isinstance(source.layer, Labels):
                ending = "-defects"
            stem = files[0].parent / files[0].name.partition(".")[0] if files else Path("image")
            if path := controls.ask_path(self, "Save", f"{stem}{ending}{'.ome' * (not on_map)}.tif", _SAVED):
                self._panel.launch(
                    writer.saving(
                        source,
                        Path(path),
                        box,
                        "xarray" if self.as_cube.value and path.endswith(".zarr") else None,
                    ),
                    source.layers,
                    lambda notes: " ".join([f"Saved {path}.", *notes]),
                    saying=f"Saving {Path(path).name}…",
                )
