"""How the napari window responds during a run. It needs a screen, or xvfb-run."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array as da
import napari
import numpy as np
import tifffile
from qtpy.QtCore import QEventLoop, QThreadPool, QTimer
from skimage import data

import napari_restore as nr

from .common import frame, table

HEADINGS = "layer", "run", "pressing Run", "first picture", "longest stall", "99th %", "results", "cancel"


def until(condition):
    """Run the event loop. Returns the gaps between the beats of a 5 ms timer."""
    loop, timer, beats = QEventLoop(), QTimer(interval=5), [time.perf_counter()]
    timer.timeout.connect(lambda: (beats.append(time.perf_counter()), condition() and loop.quit()))
    timer.start()
    loop.exec()
    timer.stop()
    return np.diff(beats)


def pause(seconds):
    end = time.perf_counter() + seconds
    return until(lambda: time.perf_counter() > end)


def measure(viewer, panel, source):
    panel.image.value = source
    until(lambda: not panel.diagnosis.runner.busy and not panel.diagnosis.warmer.busy)
    pause(1)
    start, shown = time.perf_counter(), []
    panel.run()
    pressing = time.perf_counter() - start
    viewer.layers[-1].events.set_data.connect(lambda _: shown.append(time.perf_counter()))
    *gaps, last = until(lambda: not panel.runner.busy)
    total, ending = time.perf_counter() - start, max(last, pause(0.5).max())
    if "steps" in panel.form.fields:
        panel.form.fields["steps"].value = 50_000
    panel.run()
    pause(1)
    panel.runner.cancel()
    stopping = until(lambda: not QThreadPool.globalInstance().activeThreadCount()).sum()
    figures = total, pressing, shown[0] - start, max(gaps), np.quantile(gaps, 0.99), ending, stopping
    return [f"{figure:.2f}" for figure in figures]


def rows(small):
    large = da.from_array(np.tile(small, (16, 16)), 1024)
    layers = {
        "512 x 512, first run after launch": small,
        "512 x 512": small,
        "8192 x 8192, dask": large,
        "the same, multiscale": [large[::n, ::n] for n in (1, 2, 4, 8)],
    }
    found, noisy = [], np.random.default_rng(0).poisson(frame(1024) / 20, (12, 1024, 1024)).astype("u2")
    for name, image in (layers | {"12 x 1024 x 1024, Denoise in Restore": noisy}).items():
        viewer = napari.Viewer()
        viewer.window.resize(1366, 768)
        source = viewer.add_image(image, contrast_limits=(0, 255))
        panel = viewer.window.add_plugin_dock_widget(
            "napari-restore", "Restore" if image is noisy else "l0TV"
        )[1]
        if image is noisy:
            panel.damage.jobs["denoise"].tick.value = True
        found.append([name, *measure(viewer, panel, source)])
        viewer.close()
    return found


def handling(small):
    """The longest stall while a file is opened, and then while Preview starts."""
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    panel, stalls = viewer.window.add_plugin_dock_widget("napari-restore", "Restore")[1], []
    pause(2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stack.ome.tif")
        tifffile.imwrite(path, np.tile(small, (8, 2, 4, 4)), metadata={"axes": "ZCYX"})
        for act in lambda: panel.files.open(path), panel.previewing.native.click:
            QTimer.singleShot(20, act)
            stalls.append(f"{pause(8).max():.2f}")
        viewer.close()
    return stalls


def report():
    small = nr.degrade(data.camera(), random_valued=0.3)[0]
    nr.restore(small, "l0tv")  # The new process finds the compiled code on disk.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        runs, stalls = (fresh.submit(work, small).result() for work in (rows, handling))
    others = table(
        ["longest stall", "Open", "Preview"], [["8 planes of 2048 x 2048 in two channels", *stalls]]
    )
    return f"{table(HEADINGS, runs)}\n\n{others}"
