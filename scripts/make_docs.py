"""Remake the docs' pictures from the bundled samples, and their tables of settings. It needs a screen."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_restore as nr
from napari_restore._core.settings import describe
from napari_restore._simulate import samples as _samples
from napari_restore._solvers.registry import SOLVERS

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


def jobs_picture():
    random, spots, blur = np.random.default_rng(0), _samples.puncta(1), nr.psf.gaussian(2.2)
    tissue, near = _samples.cells()[0] / 4080, np.s_[40:190, 280:430]
    soft = random.poisson(ndimage.convolve(2000 * tissue, blur))
    jobs = {
        "Hot pixels": (spots[1][0], {}, np.s_[130:250, 130:250]),
        "Fill gaps": (_samples.scene()[1], {"nodata": -999, "max_gap": 16}, np.s_[180:330, 290:440]),
        "Remove stripes": (_samples.striped()[1], {"stripes": "auto"}, np.s_[:300, 200:500]),
        "Denoise": (
            random.poisson((spots[0][0] - 100.0).clip(0) / 80),
            {"sigma": "auto"},
            np.s_[130:250, 130:250],
        ),
        "Deconvolve": (soft, {"psf": blur}, near),
    }
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    for pair, (title, (image, keywords, part)) in zip(figure.subplots(2, 5).T, jobs.items(), strict=True):
        restored = nr.restore(image, dtype="float32", **keywords).image[part]
        low, high = np.percentile(restored, [0.2, 99.8])
        for axes, shown in zip(pair, (image[part], restored), strict=True):
            axes.imshow(shown, cmap="gray", vmin=low, vmax=high, interpolation="nearest")
            axes.set(xticks=[], yticks=[])
        pair[0].set_title(title)
    figure.axes[0].set_ylabel("before"), figure.axes[5].set_ylabel("after")
    (canvas := FigureCanvasAgg(figure)).draw()
    save(np.asarray(canvas.buffer_rgba()), "jobs")


def tutorial_pictures():
    """The tests walk the tutorials, so the pictures show what they checked."""
    with tempfile.TemporaryDirectory() as folder:
        walks = DOCS.parent / "tests/widgets/test_tutorials.py"
        subprocess.run([sys.executable, "-m", "pytest", "-q", walks, f"--pictures={folder}"], check=True)
        for name in (
            "microscopy-defects",
            "microscopy-denoised",
            "microscopy-deconvolved",
            "remote-sensing-open",
            "remote-sensing-guided",
        ):
            save(np.asarray(Image.open(Path(folder, f"{name}.png"))), name)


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
                self.panel.preview.pending or self.panel.diagnosis.runner.busy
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
    scene = Scene("cells", "IDT", "light")
    scene.panel.reference.value = scene.clean
    next(fold for fold in scene.panel.folds if "Convergence" in fold.button.text()).button.click()
    scene.run()
    del scene.viewer.layers[2:]
    scene.viewer.layers.selection.active = scene.damaged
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
    jobs_picture()
    tutorial_pictures()
    screenshots()
