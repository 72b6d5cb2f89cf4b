"""How the napari window responds during a run. It needs a screen, or xvfb-run."""

import time

import dask.array as da
import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QThreadPool, QTimer
from skimage import data

import napari_restore as nr

from .common import table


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


def measure(viewer, panel, image):
    viewer.layers.clear()
    source = viewer.add_image(image, contrast_limits=(0, 255))
    until(lambda: not panel.diagnoser.busy)
    pause(1)
    start, shown = time.perf_counter(), []
    panel.run()
    pressing = time.perf_counter() - start
    viewer.layers[-1].events.set_data.connect(lambda _: shown.append(time.perf_counter()))
    gaps = until(lambda: not panel.runner.busy)
    total, ending = time.perf_counter() - start, max(gaps[-1], pause(0.5).max())
    del viewer.layers[1:]
    panel.image.value, panel.form.fields["steps"].value = source, 50_000
    panel.run()
    pause(1)
    panel.runner.cancel()
    stopping = until(lambda: not QThreadPool.globalInstance().activeThreadCount()).sum()
    panel.form.fields["steps"].value = None
    figures = (
        total,
        pressing,
        shown[0] - start,
        gaps[:-1].max(),
        np.quantile(gaps[:-1], 0.99),
        ending,
        stopping,
    )
    return [f"{figure:.2f}" for figure in figures]


def report():
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    panel = viewer.window.add_plugin_dock_widget("napari-restore", "l0TV")[1]
    small = nr.degrade(data.camera(), random_valued=0.3)[0]
    measure(viewer, panel, small)
    large = da.from_array(np.tile(small, (16, 16)), 1024)
    layers = {
        "512 x 512": small,
        "8192 x 8192, dask": large,
        "the same, multiscale": [large[::n, ::n] for n in (1, 2, 4, 8)],
    }
    rows = [[name, *measure(viewer, panel, image)] for name, image in layers.items()]
    viewer.close()
    return table(
        [
            "layer",
            "run",
            "pressing Run",
            "first picture",
            "longest stall",
            "99th percentile",
            "adding the results",
            "cancel",
        ],
        rows,
    )
