"""Remake the docs' pictures from the bundled samples, and their tables of settings. It needs a screen."""

import re
import time
from pathlib import Path

import napari
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_restore as nr
from napari_restore._core.settings import describe
from napari_restore._methods.registry import SOLVERS
from napari_restore._simulate import samples as _samples

DOCS = Path(__file__).parent.parent / "docs"


def save(pixels, name):
    Image.fromarray(pixels[..., :3]).quantize(256, dither=Image.Dither.NONE).save(
        DOCS / "pictures" / f"{name}.png", optimize=True
    )


def settings_tables():
    page = DOCS / "methods.md"
    text = page.read_text("utf-8")
    for name, solver in SOLVERS.items():
        rows = ["| setting | default | meaning |", "| --- | --- | --- |"]
        for item in describe(solver.settings):
            default = "from the data" if item.default is None else f"`{item.default!r}`"
            rows.append(f"| `{item.name}` | {default} | {item.help.replace('|', '&#124;')} |")
        before, _, after = re.split(rf"<!-- /?{name} -->", text)
        text = "\n".join([f"{before}<!-- {name} -->", *rows, f"<!-- /{name} -->{after}"])
    page.write_text(text, "utf-8")


def methods_picture():
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    clean, damaged = _samples.cells()
    images = {"damaged": damaged} | {name: nr.restore(damaged, name).image for name in SOLVERS}
    figure = Figure(figsize=(11, 4.9), layout="constrained")
    for axes, (name, image) in zip(figure.subplots(2, 5).flat, images.items(), strict=True):
        axes.imshow(
            image[60:170, 300:410], cmap="gray", vmin=clean.min(), vmax=clean.max(), interpolation="nearest"
        )
        axes.set(title=f"{name}, {nr.compare(clean, image)['psnr']:.1f} dB", xticks=[], yticks=[])
    (canvas := FigureCanvasAgg(figure)).draw()
    save(np.asarray(canvas.buffer_rgba()), "methods")


class Scene:
    """A sample and a panel in a new window."""

    def __init__(self, sample, panel, theme="dark"):
        self.viewer = napari.Viewer()
        self.viewer.theme = theme
        self.viewer.window.resize(1366, 768)
        self.clean, self.damaged = self.viewer.open_sample("napari-restore", sample)
        self.panel = self.viewer.window.add_plugin_dock_widget("napari-restore", panel)[1]
        self.settle()
        self.viewer.reset_view()

    def settle(self):
        quiet_until = time.monotonic() + 1
        while time.monotonic() < quiet_until:
            QApplication.processEvents()
            time.sleep(0.01)
            solver = hasattr(self.panel, "preview") and (
                self.panel.preview.pending or self.panel.diagnoser.busy
            )
            if solver or self.panel.runner.busy:
                quiet_until = time.monotonic() + 1

    def run(self):
        self.panel.run()
        self.settle()

    def shoot(self, name):
        self.settle()
        save(self.viewer.screenshot(canvas_only=False, flash=False), name)
        self.viewer.close()


def screenshots():
    scene = Scene("cells", "Restore")
    scene.run()
    scene.viewer.canvas.grid.enabled, scene.viewer.canvas.grid.shape = True, (1, 2)
    scene.viewer.scene.camera.zoom *= 2
    scene.shoot("restore")

    scene = Scene("puncta", "Restore")
    scene.run()
    scene.viewer.layers[-1].visible = True
    scene.viewer.scene.camera.zoom *= 2.5
    scene.shoot("microscopy")

    scene = Scene("scene", "Restore")
    scene.panel.folds[0].button.click()
    scene.panel.damage.fields["max_gap"].value = 16
    scene.run()
    scene.viewer.canvas.grid.enabled, scene.viewer.canvas.grid.shape = True, (1, 2)
    scene.shoot("remote-sensing")

    scene = Scene("cells", "IDT", "light")
    scene.panel.reference.value = scene.clean
    scene.panel.folds[2].button.click()
    scene.run()
    del scene.viewer.layers[2:]
    scene.viewer.scene.camera.zoom *= 3
    scene.panel.previewing.value = True
    scene.shoot("preview")

    scene = Scene("cells", "Compare")
    scene.panel.ticks["ogs"].value = True
    scene.run()
    scene.panel.toggle_grid()
    scene.viewer.scene.camera.zoom *= 4
    scene.shoot("compare")

    scene = Scene("cells", "Sweep", "light")
    scene.run()
    scene.shoot("sweep")

    scene = Scene("cells", "Evaluate")
    for method in "auto", "acwmf":
        scene.viewer.add_image(nr.restore(scene.damaged.data, method).image, name=method)
    scene.panel.residual.value = True
    scene.run()
    scene.shoot("evaluate")


if __name__ == "__main__":
    settings_tables()
    methods_picture()
    screenshots()
