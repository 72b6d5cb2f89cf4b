import os
import subprocess
import sys

from napari_restore._api import precompiling

SCRIPT = """
import sys, zlib, numpy as np, napari_restore as nr
from numba.core import event

image = np.random.default_rng(0).poisson(300, (96, 96)).astype("u2")
image[::31, ::29] = 4000
with event.install_recorder("numba:compile") as compiled:
    result = nr.restore(image, *sys.argv[1:2], **dict(zip(["noise"], sys.argv[2:])))
print(zlib.crc32(result.image), bool(compiled.buffer), "numba.np.arraymath" in sys.modules)
"""


def script(*arguments):
    """The result's checksum, whether anything was compiled, and whether the compiler was loaded."""
    return subprocess.check_output(
        [sys.executable, "-c", SCRIPT, *arguments], env=os.environ, text=True
    ).split()


def test_a_later_script_gives_the_same_bits_without_loading_the_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    checksum, *first = script()
    assert first == ["True", "True"]
    assert script() == [checksum, "False", "False"]


def test_another_process_leaves_nothing_to_compile(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(precompiling, "_IDLE", precompiling.psutil.Process().nice())
    assert precompiling.in_background.__wrapped__("amf").wait(600) == 0
    assert script("amf", "salt_pepper")[1] == "False"
