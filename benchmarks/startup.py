"""Importing, --help, and compiling from an empty cache. Each is timed in a new process."""

import os
import statistics
import subprocess
import sys
import tempfile

from .common import seconds, table

FIRST_RUN = """
import numpy as np, napari_restore as nr
from napari_restore._kernels import compiling  # Or small jobs would be interpreted.
from skimage import data
for damage in {"salt_pepper": 0.2}, {"random_valued": 0.2}, {"random_valued": 0.8}, {"hot": 0.003}:
    nr.restore(nr.degrade(data.camera()[:96, :96], **damage)[0], METHOD)
"""
FRAME = "import numpy as np; a = np.random.default_rng(0).poisson(300, (512, 512)); a[::31, ::29] = 4000; "
MEDIAN = "from scipy import ndimage; ndimage.median_filter(a, 3)"
RESTORE = "import napari_restore as nr; nr.restore(a)"


def python(*arguments, **environment):
    return seconds(
        lambda: subprocess.run(
            [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True
        )
    )


def report():
    commands = {
        "`import napari_restore`": ("-c", "import napari_restore"),
        "`napari-restore --help`": ("-m", "napari_restore", "--help"),
    }
    rows = [
        [name, f"{statistics.median(python(*words) for _ in range(5)):.2f}"]
        for name, words in commands.items()
    ]
    for name, code in ("SciPy's 3 x 3 median", MEDIAN), ("`restore`", RESTORE):
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (python("-c", FRAME + code, NUMBA_CACHE_DIR=cache) for _ in range(4))
        rows.append(
            [
                f"a script with {name}, the first time and later",
                f"{first:.1f}, {statistics.median(later):.1f}",
            ]
        )
    for method in "auto", "l0tv", "idt", "ogs", "jsm":
        with tempfile.TemporaryDirectory() as cache:
            cold, cached = (
                python("-c", FIRST_RUN.replace("METHOD", repr(method)), NUMBA_CACHE_DIR=cache)
                for _ in range(2)
            )
        rows.append([f"compiling `{method}` for every kind of impulse", f"{cold - cached:.1f}"])
    return table(["step", "seconds"], rows)
