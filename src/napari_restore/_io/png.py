"""PNG, and reading JPEG. Both are decoded whole."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import imageio.v3 as iio
import numpy as np

from .._core.types import Array
from . import units
from .gdal import geo
from .gdal.gdal_read import with_side_files
from .lazy import Reordered
from .picture import RGB, Metadata, Picture, Series, Steps, Unreadable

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


def read_png(path: Path, series: Series, in_memory: int) -> Picture:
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
    steps: Steps = {}
    if bodies.get(b"pHYs", b"").endswith(b"\1"):
        densities = struct.unpack_from(">II", bodies[b"pHYs"])
        steps = {axis: (1e6 / n, "µm") for axis, n in zip("XY", densities, strict=True) if n}
        steps = {} if units.are_of_a_screen(steps.values()) else steps
    extras = tuple(dict.fromkeys(f"PNG chunk {kind.decode()}" for kind, _ in chunks if kind in _KEPT[1:]))
    metadata = Metadata("YXS"[: pixels.ndim], steps, roles=_roles(pixels), extras=extras, native=details)
    return with_side_files(Picture(pixels, metadata), path, "PNG")


def _roles(pixels: Array) -> tuple[str, ...]:
    return {2: ("", "alpha"), 3: RGB, 4: (*RGB, "alpha")}[pixels.shape[2]] if pixels.ndim == 3 else ()


def read_jpeg(path: Path, series: Series, in_memory: int) -> Picture:
    from PIL import ImageOps, JpegImagePlugin

    with JpegImagePlugin.JpegImageFile(path) as image:  # Image.open has a lower limit of its own.
        if image.width * image.height > min(_MOST_PIXELS, 1000 * path.stat().st_size):
            raise Unreadable(
                f"it claims {image.width} x {image.height} pixels, which is too large. Convert it to TIFF."
            )
        extras = tuple(
            f"JPEG {key}" for key in ("exif", "icc_profile", "xmp", "comment") if key in image.info
        )
        if not geo.side_files(path):  # A world file places the pixels as they are stored.
            ImageOps.exif_transpose(image, in_place=True)
        pixels = np.asarray(image.convert("RGB") if image.mode == "CMYK" else image)
    note = "JPEG smears impulses over their blocks, so use the original if you have it."
    metadata = Metadata("YXS"[: pixels.ndim], roles=_roles(pixels), extras=extras, notes=(note,))
    return with_side_files(Picture(pixels, metadata), path, "JPEG")


def _upright(pixels: Array, axes: str) -> Array:
    others = [k for k, axis in enumerate(axes) if axis not in "YX" and pixels.shape[k] > 1]
    return Reordered(pixels, [axes.index("Y"), axes.index("X"), *others])


def check(path: Path, shape: tuple[int, ...], dtype: np.dtype, metadata: Metadata) -> None:
    axes = metadata.axes
    others = [(axis, n) for axis, n in zip(axes, shape, strict=True) if axis not in "YX" and n > 1]
    samples = others[0][1] if others else 1
    fits = "Y" in axes and len(others) < 2 and samples <= 4 and all(axis == "S" for axis, _ in others)
    if not fits or dtype.kind != "u" or dtype.itemsize > 2 or math.prod(shape) > _MOST_PIXELS * samples:
        raise ValueError(f"PNG cannot hold {dtype.name} of shape {shape} ({axes}). Write to .tif or .zarr.")
    if samples in (2, 4) and metadata.roles and not metadata.alpha:
        raise ValueError("PNG would take the last channel for transparency, which it is not. Write to .tif.")


def _density(metadata: Metadata) -> bytes:
    """The chunk that holds the pixel size, as whole pixels to the metre."""
    sizes = [metadata.steps.get(axis, (0, None)) for axis in "XY"]
    if not all(
        step > 0 and unit in units.LENGTHS and 1 <= 1 / units.in_base(step, unit) < 2**31
        for step, unit in sizes
    ):
        return b""
    body = b"pHYs" + struct.pack(">IIB", *(round(1 / units.in_base(*size)) for size in sizes), 1)
    return struct.pack(">I", 9) + body + struct.pack(">I", zlib.crc32(body))


def write(path: Path, pixels: Array, metadata: Metadata) -> None:
    details = metadata.native if isinstance(metadata.native, PngDetails) else PngDetails(_density(metadata))
    values = np.ascontiguousarray(_upright(pixels, metadata.axes)[...], pixels.dtype.newbyteorder("="))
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
