import os
import shutil
import subprocess
import sys
from pathlib import Path

import napari_restore
from napari_restore._api import precompiling

SCRIPT = """
import sys, zlib, numpy as np, napari_restore as nr

image = np.random.default_rng(0).poisson(300, (96, 96)).astype("u2")
image[::31, ::29] = 4000
"""
#: This one prints the result's checksum, and whether anything was compiled.
WITH_NUMBA = """
from numba.core import event
from napari_restore._kernels import compiling

with event.install_recorder("numba:compile") as compiled:
    result = nr.restore(image, *sys.argv[1:2], **dict(zip(["noise"], sys.argv[2:])))
print(zlib.crc32(result.image), bool(compiled.buffer))
"""
#: These print the checksum, and whether numba was loaded. No machine is so slow that patience ends.
PATIENT = """
from napari_restore._kernels import elementwise

elementwise._patience = float("inf")
"""
FUNCTION = """
print(zlib.crc32(nr.restore(image).image), "numba" in sys.modules)
"""
COMMAND = """
import tifffile
from typer.testing import CliRunner
from napari_restore._cli import app

tifffile.imwrite("in.tif", image)
CliRunner().invoke(app, ["run", "in.tif", "out.tif"], catch_exceptions=False)
print(zlib.crc32(tifffile.imread("out.tif")), "numba" in sys.modules)
"""


def script(code, *arguments):
    command = [sys.executable, "-c", SCRIPT + code, *arguments]
    return subprocess.check_output(command, env=os.environ, text=True).split()


def test_a_short_job_needs_no_numba_and_gives_the_bits_that_numba_would(in_folder):
    checksum = script(WITH_NUMBA)[0]
    assert script(PATIENT + FUNCTION) == script(PATIENT + COMMAND) == [checksum, "False"]


def test_a_changed_helper_is_not_served_from_the_cache(in_folder):
    package = shutil.copytree(
        Path(napari_restore.__file__).parent, "napari_restore", ignore=shutil.ignore_patterns("__pycache__")
    )
    code = """
from napari_restore._kernels import compiling, scaling
print(scaling.normalise(image, image > 0, 0, 1).max())
"""
    assert script(code) == ["0.0"]
    with Path(package, "_kernels", "constants.py").open("a") as constants:
        constants.write("ZERO = ONE\n")
    assert script(code) == ["1.0"]


def test_another_process_leaves_nothing_to_compile(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(precompiling, "_IDLE", precompiling.psutil.Process().nice())
    assert script(WITH_NUMBA, "amf", "none")[1] == "True"
    assert precompiling.in_background.__wrapped__("amf").wait(600) == 0
    assert script(WITH_NUMBA, "amf", "salt_pepper")[1] == "False"
