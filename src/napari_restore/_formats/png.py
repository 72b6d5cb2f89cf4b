"""PNG, and reading JPEG. Both are decoded whole."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import imageio.v3 as iio
import numpy as np

from .._core.types import Array
from .picture import Metadata, Picture, Unreadable

_MOST_PIXELS, _SIGNATURE, _HEADER_END = 2**28, b"\x89PNG\r\n\x1a\n", 33
_PALETTE = 3
_KEPT = b"pHYs", b"tEXt", b"zTXt", b"iTXt", b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"eXIf"


@dataclass(frozen=True)
class PngDetails:
    #: The chunks that describe the picture, as they were stored.
    chunks: bytes
    #: For a palette image, its colours and each pixel's index.
    palette: Array = None
    indices: Array = None


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    start = len(_SIGNATURE)
    while start + 12 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        yield kind, data[start : start + length + 12]
        start += length + 12


def read_png(path: Path, series: int | None, in_memory: int) -> Picture:
    data = path.read_bytes()
    chunks = list(_chunks(data))
    bodies = {kind: chunk[8:-4] for kind, chunk in chunks}
    if not data.startswith(_SIGNATURE) or b"IEND" not in bodies:
        raise Unreadable("it is truncated, or is no PNG. Copy it again.")
    if b"acTL" in bodies:
        raise Unreadable("it is an animation. Save its frames as a TIFF stack.")
    width, height, _, colour_type = struct.unpack_from(">IIBB", bodies[b"IHDR"])
    if width * height > min(_MOST_PIXELS, 10_000 * len(data)):
        raise Unreadable(f"its header claims {width} x {height} pixels. If that is true, convert it to TIFF.")
    pixels = imagecodecs.png_decode(data)
    details = PngDetails(b"".join(chunk for kind, chunk in chunks if kind in _KEPT))
    if colour_type == _PALETTE:
        palette = np.frombuffer(bodies[b"PLTE"], np.uint8).reshape(-1, 3)
        if pixels.shape[-1] == 4:
            palette = np.c_[palette, np.frombuffer(bodies[b"tRNS"].ljust(len(palette), b"\xff"), np.uint8)]
        details = PngDetails(details.chunks, palette, iio.imread(data, extension=".png", mode="P"))
    steps: dict[str, tuple[float, str | None]] = {}
    if bodies.get(b"pHYs", b"").endswith(b"\1"):
        densities = struct.unpack_from(">II", bodies[b"pHYs"])
        steps = {axis: (1e6 / n, "µm") for axis, n in zip("XY", densities, strict=True) if n}
    alpha = pixels.ndim == 3 and pixels.shape[-1] in (2, 4)
    return Picture(pixels, Metadata("YXS"[: pixels.ndim], steps, alpha=alpha, native=details))


def read_jpeg(path: Path, series: int | None, in_memory: int) -> Picture:
    four_inks = iio.immeta(path, plugin="pillow")["mode"] == "CMYK"
    pixels = iio.imread(path, plugin="pillow", rotate=True, mode="RGB" if four_inks else None)
    note = "JPEG smears impulses over their blocks, so use the original if you have it. EXIF is not kept."
    return Picture(pixels, Metadata("YXS"[: pixels.ndim], notes=(note,)))


def check(shape: tuple[int, ...], dtype: np.dtype, axes: str) -> None:
    fits = axes[-2:] == "YX" if len(shape) == 2 else axes == "YXS" and shape[-1] <= 4
    if not fits or dtype.kind != "u" or dtype.itemsize > 2 or shape[0] * shape[1] > _MOST_PIXELS:
        raise ValueError(f"PNG cannot hold {dtype.name} of shape {shape} ({axes}). Write to .tif or .zarr.")


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    details = metadata.native if isinstance(metadata.native, PngDetails) else PngDetails(b"")
    values = np.ascontiguousarray(pixels[...], pixels.dtype.newbyteorder("="))
    plain = details.palette is None
    data = bytes(imagecodecs.png_encode(values)) if plain else _with_palette(values, details)
    path.write_bytes(data[:_HEADER_END] + details.chunks + data[_HEADER_END:])


def _with_palette(colours: Array, details: PngDetails) -> bytes:
    """Each changed pixel takes the palette's nearest colour."""
    from PIL import Image
    from scipy.spatial import KDTree

    indices, palette = details.indices.copy(), details.palette
    changed = (palette[indices] != colours).any(axis=-1)
    indices[changed] = KDTree(palette).query(colours[changed])[1]
    image = Image.fromarray(indices)
    image.putpalette(palette[:, :3].tobytes())
    options: dict[str, Any] = {"transparency": palette[:, 3].tobytes()} if palette.shape[1] == 4 else {}
    image.save(buffer := io.BytesIO(), "PNG", **options)
    return buffer.getvalue()
