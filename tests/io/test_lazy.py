import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_restore._io import lazy


@pytest.mark.parametrize("order", ["C", "F"])
def test_raw_pixels_are_mapped_a_little_at_a_time(order, tmp_path, random, monkeypatch):
    monkeypatch.setattr(lazy, "_BAND", 500)
    stack = random.integers(0, 9999, (7, 30, 40)).astype(">u2")
    (tmp_path / "raw").write_bytes(b"head" + stack.tobytes(order))
    pixels, box = lazy.RawPixels(tmp_path / "raw", 4, stack.shape, stack.dtype, order), np.s_[1:6, 3:29, 5:31]
    assert_array_equal(pixels[box], stack[box])
    places = np.arange(stack.size).reshape(stack.shape, order=order)
    assert max(np.ptp(places[piece]) for piece in pixels._pieces(box)) * stack.itemsize < 500
