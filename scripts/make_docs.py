"""Remake the docs' pictures from the bundled samples, and their tables of settings. It needs a screen."""

import re
import subprocess
import sys
import tempfile
import time
from operator import itemgetter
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
from napari_restore._simulate import landscapes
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
    draw(figure, "methods")


def stitched(tiles):
    return np.block([list(tiles[start : start + 4]) for start in range(0, 16, 4)])


def jobs():
    """For each job's page: its tick, an image, the keywords, and what to show of the image."""
    random, spots, blur = np.random.default_rng(0), _samples.puncta(1), nr.psf.gaussian(2.2)
    soft = random.poisson(ndimage.convolve(_samples.cells()[0] / 2, blur))
    dim, near = random.poisson((spots[0][0] - 100.0).clip(0) / 80), itemgetter(np.s_[130:250, 130:250])
    apart = np.stack([spots[0][0], random.poisson(ndimage.shift(spots[0][0], (1.6, -1.2)))])
    mixing = {"unmix": _samples.MIXING, "channel_axis": 0}
    season, covered = landscapes.series()
    cloudy = season * (1 - 0.9 * ndimage.gaussian_filter(1.0 * np.isnan(covered), (0, 2, 2)))
    gaps = {"nodata": -999, "max_gap": 16}
    return {
        "hot-pixels": ("Hot pixels and impulses", spots[1][0], {}, near),
        "illumination": ("Correct illumination", _samples.shaded()[1], {"flat": "auto", "dark": 0}, stitched),
        "stripes": ("Remove stripes", _samples.striped()[1], {"stripes": "auto"}, lambda a: a[:300, 200:500]),
        "clouds": ("Find clouds", cloudy, {"clouds": True, "noise": "none"}, itemgetter(8)),
        "gaps": ("Fill gaps", _samples.scene()[1], gaps, lambda a: a[180:330, 290:440]),
        "speckle": ("Despeckle radar", landscapes.radar()[1], {"speckle": "dB"}, np.asarray),
        "denoising": ("Denoise", dim, {"sigma": "auto"}, near),
        "deconvolution": ("Deconvolve", soft, {"psf": blur}, lambda a: a[40:190, 280:430]),
        "bleaching": ("Correct bleaching", _samples.bleached()[1], {"bleaching": True}, over_time),
        "channels": ("Align channels", apart, {"align_channels": "auto", "channel_axis": 0}, ratio),
        "bleed-through": ("Remove bleed-through", _samples.bleeding()[1], mixing, itemgetter(1)),
        "background": ("Subtract background", _samples.glowing()[1], {"background": "auto"}, over_darkest),
        "motion": ("Correct motion", _samples.neurons()[1], {"register": "auto"}, mean_frame),
    }


def over_darkest(image):
    return image - np.percentile(image, 1)


def ratio(channels):
    return np.divide(*channels[:, 130:250, 130:250])


def mean_frame(movie):
    return movie[:, 30:-30, 30:-30].mean(axis=0)


def over_time(movie):
    """One place in four frames, from the first to the last."""
    first, second, third, last = movie[[0, 8, 16, -1], 140:240, 140:240]
    return np.block([[first, second], [third, last]])


def draw(figure, name):
    (canvas := FigureCanvasAgg(figure)).draw()
    save(np.asarray(canvas.buffer_rgba()), name)


def jobs_pictures():
    overview = Figure(figsize=(14, 8.6), layout="constrained")
    pairs = overview.subplots(4, 7).reshape(2, 2, 7).swapaxes(1, 2).reshape(14, 2)
    for axes in overview.axes:
        axes.set_axis_off()
    for column, (page, (title, image, keywords, part)) in zip(pairs, jobs().items(), strict=False):
        pair = part(image), part(nr.restore(image, dtype="float32", **keywords).image)
        low, high = np.percentile(pair[1], [0.2, 99.8])
        own = Figure(figsize=(6.4, 3.45), layout="constrained")
        for small, large, word, shown in zip(
            column, own.subplots(1, 2), ("before", "after"), pair, strict=True
        ):
            for axes in small, large:
                axes.imshow(shown, cmap="gray", vmin=low, vmax=high)
                axes.set(xticks=[], yticks=[])
            large.set_title(word)
        column[0].set_title(title, fontsize=10)
        draw(own, page)
    draw(overview, "jobs")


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
            "series-filled",
            "movie-traces",
            "cube",
            "radar",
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
    jobs_pictures()
    tutorial_pictures()
    screenshots()
