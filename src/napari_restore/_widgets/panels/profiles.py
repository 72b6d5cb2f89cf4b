"""A plot of raw against restored: under the cursor, in each drawn or labelled region, or along a line."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from napari.layers import Labels, Shapes
from qtpy.QtCore import QTimer

from ..._batch.products import clock_of
from ..._core import notes
from ..._core.layout import Tile
from ..._core.types import Floats
from ..._core.values import absent
from ..._evaluate import traces
from ..._jobs.base import Curves
from ..._tiling.schedule import Running, scaled
from ..forms import controls
from ..layers import regions, results, shapes
from ..layers.channels import source_of
from ..layers.sources import Source
from ..running.runner import Runner
from .panel import Panel
from .plots import Plot

_PAUSE_MS = 150
#: A line may span this many pixels of a plane.
_LARGEST = 2**22
#: More curves than this would hold the window while they are drawn.
_MOST_DRAWN = 200
#: What a layer of regions may announce when it has changed. Undoing a stroke only redraws it.
_EDITS = {"data", "set_data", "labels_update", "scale", "translate", "affine"}
_AXES = {"Z": "Depth (plane)", "C": "Band", "S": "Band"}
_VERSIONS = "raw", "restored"


def _index(source: Source, tile: Tile, channel: int) -> list[Any]:
    index = list(source.layout.at(tile))
    if (axis := source.layout.joint_axis if source.joining_axis is None else source.joining_axis) is not None:
        index[axis] = channel
    return index


def _stamp(layer: Any) -> Any:
    """Return a value that changes with the regions of a `layer`, or with where they lie."""
    if layer is None:
        return None
    place = layer.data_to_world(np.ones(layer.ndim)), layer.data_to_world(np.zeros(layer.ndim))
    if isinstance(layer, Shapes):
        return repr(place), [each.tobytes() for each in layer.data]
    return repr(place), Source(layer).stamp


def _along(pair: Sequence[Source], whole: Tile, channel: int, vertices: Floats) -> Running[Curves]:
    """Return the values at each step of one pixel along a path."""
    low = np.floor(vertices.min(axis=0)).clip(0).astype(int).tolist()
    high = np.minimum(np.ceil(vertices.max(axis=0)) + 1, whole.shape).astype(int).tolist()
    tile = Tile(whole.plane, low[0], high[0], low[1], high[1])
    if min(tile.shape) < 1 or math.prod(tile.shape) > _LARGEST:
        raise ValueError("That line is off the image, or too long to plot. Draw another.")
    lengths = np.r_[0, np.cumsum(np.hypot(*np.diff(vertices, axis=0).T))]
    steps, columns = range(int(lengths[-1]) + 1), {}
    places = [np.interp(steps, lengths, each) for each in (vertices - low).T]
    for version, source in zip(_VERSIONS, pair, strict=True):
        yield 0.0
        block = np.asanyarray(source.pixels[tuple(_index(source, tile, channel))])
        values = np.where(absent(block, source.nodata), np.nan, np.ma.getdata(block)).astype(float)
        columns[f"Value, {version}"] = scipy.ndimage.map_coordinates(values, places, order=1, mode="nearest")
    return Curves("Distance (pixels)", steps, columns)


class ProfileFold(controls.Fold):
    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer, self.runner = panel, panel.viewer, Runner()
        help = (
            "Each shape or label of this layer is averaged. With none, the pixel under the cursor is plotted."
        )
        self.shapes = controls.layer_choice(self._viewer, "Regions", help, (Shapes, Labels))
        self.axis = controls.choice(
            "Along",
            "If the last shape is a line, the values along it are plotted instead.",
            [("Time or depth", "frames"), ("Bands", "bands")],
        )
        self.interval = controls.entry("Seconds a frame", "The time between two frames.", "from the file")
        self.relative = controls.check("Show as ΔF/F", "The change of each trace over its own median.")
        self.hint, self.plot = controls.Message(), Plot(panel)
        self.channel = controls.choice("Channel", "The channel that is measured.", [])
        inputs = self.shapes, self.channel, self.axis, self.interval, self.relative
        super().__init__("Traces and profiles", *inputs, self.hint, self.plot)
        #: What the plot that is shown, or under way, was made from.
        self._state: Any = None
        self._channels: list[str] = []
        self._notes: list[str] = []
        self._content.show_row(self.channel, False)
        self._timer = QTimer(singleShot=True, interval=_PAUSE_MS)
        self._timer.timeout.connect(self._start)
        self.button.toggled.connect(self.update_soon)
        controls.on_change(self.update_soon, *inputs)
        viewer = self._viewer
        for event in (
            viewer.cursor.events.position,
            viewer.dims.events.point,
            viewer.layers.selection.events.changed,
        ):
            panel.listen(event, self._on_moved)

    def update_soon(self, *_: Any) -> None:
        self._state = None
        self._on_moved()

    def _on_moved(self) -> None:
        if self.button.isChecked() and not self._timer.isActive():
            self._timer.start()

    def stop(self) -> None:
        self.runner.cancel("")

    def _start(self) -> None:
        try:
            with notes.listening((said := list[str]()).append):
                state, work = self._work()
        except ValueError as error:
            self.stop()
            self._fail(str(error))
            return
        if state != self._state:
            self.runner.start(work, self._show, self._fail, self._tick)
            self._state, self._notes = state, said

    def _fail(self, reason: str) -> None:
        if reason and self.shapes.value is not None:
            self.plot.clear()
        self.hint.warn(reason, False)

    def _tick(self, fraction: float, _: Any) -> None:
        if self.shapes.value is not None:
            self.plot.csv_button.native.hide()  # The table is out of date.
            self.hint.warn(f"Measuring… {fraction:.0%}", False)

    def _show(self, table: Curves) -> None:
        curves, words = [(label, table.x, values) for label, values in table.columns.items()], []
        if curves[0][0].startswith("ΔF/F"):
            words.append("F is each trace's median, with any camera offset and background in it.")
        if len(curves) > _MOST_DRAWN:
            words.append(f"The plot has the first {_MOST_DRAWN // 2} regions, and the CSV file all.")
        self.hint.warn(" ".join([*self._notes, *words]), bool(self._notes))
        if not self.plot.curves:
            QTimer.singleShot(_PAUSE_MS, self._scroll_to_plot)
        self.plot.plot(curves[:_MOST_DRAWN], table.x_label, table=table, in_pairs=len(curves) > 2)

    def _scroll_to_plot(self) -> None:
        if self._panel._open:
            self._panel.scroll_area.ensureWidgetVisible(self.plot)

    def _under_cursor(self, raw: Source) -> Tile:
        if len(position := self._viewer.cursor.position) >= raw.layer.ndim:
            pixel = np.rint(raw.layer.world_to_data(position))[list(raw.parts[0].layout.plane_axes)]
            if tile := raw.tile(self._viewer, pixel, pixel):
                return tile
        raise ValueError("Point at the image, or choose a layer of shapes or labels.")

    def _drawn(self, raw: Source) -> list[shapes.Outline]:
        plane_axes, layer = raw.parts[0].layout.plane_axes, self.shapes.value
        drawn = shapes.outlines(layer, raw.layer, plane_axes)
        if not drawn or any(each.axes != plane_axes for each in drawn):
            raise ValueError(f"Draw a line or a region in {layer.name}, on the image's rows and columns.")
        return drawn

    def _channel_of(self, raw: Source) -> int:
        """Offer the channels of the `raw` image, and return the one that is chosen."""
        names = raw.channel_names if raw.layout.joint_axis is not None or raw.parts[1:] else [""]
        if names != self._channels:
            self._channels = names
            with self.channel.changed.blocked():
                self.channel.choices = [(f"{k + 1}: {name}", k) for k, name in enumerate(names)]
        self._content.show_row(self.channel, len(names) > 1)
        return int(self.channel.value or 0)

    def _axis_of(self, raw: Source) -> int:
        layout = raw.layout
        frames = None if layout.time_place is None else layout.stack_axes[layout.time_place]
        choices = [frames, layout.channel_axis][:: -1 if self.axis.value == "bands" else 1]
        if (axis := next((each for each in choices if each is not None), None)) is None:
            raise ValueError("The image is one plane. Draw a line in a Shapes layer, and choose that.")
        return axis

    def _work(self) -> tuple[Any, Running[Curves]]:
        """Return what the plot depends on beside the controls, and the work that makes it."""
        run = results.current(self._viewer)
        if not (run and run.whole and all(x in self._viewer.layers for x in (*run.sources, *run.results))):
            raise ValueError("There is no result of a whole layer with its source. Run first.")
        pair = [source_of(list(layers), self._viewer) for layers in (run.sources, run.results)]
        raw, layer, channel = pair[0], self.shapes.value, self._channel_of(pair[0])
        tile, shape = raw.whole_plane(self._viewer), raw.layout.plane_shape
        if layer is None:
            tile, noun = self._under_cursor(raw), ""
            finding = traces.of_pixel(tile.window)
        else:
            if isinstance(layer, Labels):  # In a large layer, the stamp can miss a stroke.
                self._panel.listen(layer.events.paint, self.update_soon)
            for name in _EDITS & set(layer.events):
                self._panel.listen(getattr(layer.events, name), self._on_moved)
            if isinstance(layer, Labels):
                noun, finding = "label", regions.of_labels(layer, raw.parts[0], self._viewer)
            elif (drawn := self._drawn(raw))[-1].reach:
                return (run, tile, channel, _stamp(layer)), _along(pair, tile, channel, drawn[-1].vertices)
            else:
                noun, finding = "shape", regions.of_shapes(drawn, shape)
        index, axis = _index(raw, tile, channel), self._axis_of(raw)
        index[axis] = None
        return (run, index, _stamp(layer)), self._traces(pair, index, axis, finding, noun)

    def _traces(
        self,
        pair: Sequence[Source],
        index: list[Any],
        axis: int,
        finding: Running[traces.Regions],
        noun: str,
    ) -> Running[Curves]:
        raw, seconds, is_relative = pair[0], controls.number(self.interval), self.relative.value
        letter, places = raw.metadata.axes[axis], range(raw.layout.shape[axis])
        clock: tuple[str, Sequence[Any]] = (
            (_AXES[letter], places) if letter in _AXES else clock_of(raw.metadata, len(places))
        )
        if seconds is not None and letter not in "CS":
            if not seconds > 0:
                raise ValueError("Seconds a frame must be more than 0.")
            clock = "Time (s)", [seconds * k for k in places]
        title = "ΔF/F" if is_relative else "Mean" if noun else "Value"
        if raw.layout.channel_axis not in (None, axis):
            title += f" of {raw.channel_names[index[raw.layout.channel_axis or 0]]}"

        def work() -> Running[Curves]:
            found, means = (yield from scaled(finding, 0, 0)), []
            for half, source in enumerate(pair):
                measuring = traces.means(source.pixels, source.layout, index, axis, found, source.nodata)
                values = yield from scaled(measuring, half / 2, (half + 1) / 2)
                means.append(traces.relative_change(values) if is_relative else values)
            columns = {
                f"{title}, {f'{noun} {number} ' if noun else ''}{version}": values[k]
                for k, number in enumerate(found.numbers)
                for version, values in zip(_VERSIONS, means, strict=True)
            }
            return Curves(*clock, columns)

        return work()
