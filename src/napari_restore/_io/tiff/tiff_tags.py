"""What a TIFF's tags and ImageJ's description say of an image, and what of them can be copied."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC

from .. import units
from ..gdal import geo
from ..picture import RGB, Metadata, Steps
from . import imagej_info, ome, ome_files

#: These say how the pixels are stored, or have a place of their own.
_STRUCTURAL = {254, 255, 270, 280, 281, 282, 283, 296, 297, 305, 320, 340, 341, 347, 530, 531, 50674}
_STRUCTURAL |= set(geo.CODES) | tifffile.TIFF.TAG_FILTERED - {34665, 34853}
#: Tags of bytes or long numbers can hold places in the file, which a copy would break. These do not:
#: XMP, IPTC, Photoshop's, the ICC profile, Zeiss's and FEI's text, and ImageJ's.
_SELF_CONTAINED = {700, 33723, 34377, 34675, 34118, 34680, 34682, 34683}
_IMAGEJ = {50838, 50839}
#: tifffile writes the YCbCr reference levels itself, and Micro-Manager's tag promises an index of the file.
_NOT_COPIED = 532, 51123
_PLAIN_TYPES = (
    DATATYPE.ASCII,
    DATATYPE.SHORT,
    DATATYPE.RATIONAL,
    DATATYPE.SRATIONAL,
    DATATYPE.FLOAT,
    DATATYPE.DOUBLE,
)
_LOSSLESS = COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA
_KEPT_WHOLE = "imagej", "ome", "shaped", "uniform", "generic"
#: ImageJ's keys that are in the record, or only say how the pixels are stored.
_IMAGEJ_KEYS = (
    "ImageJ images channels slices frames hyperstack mode loop unit yunit zunit tunit spacing finterval"
)
#: Zeiss's LSM has letters of its own for positions and tiles.
_POSITIONS = str.maketrans("PM", "RR")
_ROLES = {
    PHOTOMETRIC.MINISWHITE: ("white is zero",),
    PHOTOMETRIC.RGB: RGB,
    PHOTOMETRIC.PALETTE: ("palette",),
    PHOTOMETRIC.SEPARATED: ("cyan", "magenta", "yellow", "black"),
    PHOTOMETRIC.YCBCR: ("Y", "Cb", "Cr"),
    PHOTOMETRIC.CIELAB: ("L*", "a*", "b*"),
}


@dataclass(frozen=True)
class TiffDetails:
    """What it takes to write a file like the one that was read."""

    kind: str = "other"
    byteorder: str = "<"
    bigtiff: bool = False
    #: The first page's descriptions, and those of the later pages if they have their own.
    descriptions: tuple[bytes, ...] = ()
    later_descriptions: tuple[bytes, ...] = ()
    page_shape: tuple[int, ...] = ()
    #: Keywords of `tifffile.TiffWriter.write`.
    options: dict[str, Any] = field(default_factory=dict)
    tags: tuple[tuple[Any, ...], ...] = ()


def _photometric(page: Any) -> Any:
    """The JPEG decoder gives RGB. Other codecs leave YCbCr as it is."""
    decoded = page.photometric == PHOTOMETRIC.YCBCR and page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS
    return PHOTOMETRIC.RGB if decoded else page.photometric


def _roles(page: Any, axes: str) -> tuple[str, ...]:
    roles = _ROLES.get(_photometric(page), ("",))
    roles += tuple("alpha" if extra else "" for extra in page.extrasamples)
    if page.samplesperpixel == 1:
        return roles[:1] if roles[0] else ()
    return (roles + ("",) * page.samplesperpixel)[: page.samplesperpixel] if "S" in axes else ()


def _steps(tiff: Any, page: Any) -> Steps:
    imagej = tiff.imagej_metadata or {}
    unit = units.symbol(imagej.get("unit")) or {2: "in", 3: "cm"}.get(page.tags.valueof("ResolutionUnit"))
    steps: Steps = {}
    if "XResolution" in page.tags and (unit or page.resolution != (1, 1)):
        along = unit, units.symbol(imagej.get("yunit")) or unit
        steps = {axis: (1 / n, each) for axis, n, each in zip("XY", page.resolution, along, strict=True) if n}
        # Plate readers write dots an inch that differ between the axes, though their pixels are square.
        is_uneven = unit in ("in", None) and len(set(page.resolution)) > 1
        steps = {} if "unit" not in imagej and (is_uneven or units.are_of_a_screen(steps.values())) else steps
    plane = (tiff.metaseries_metadata or {}).get("PlaneInfo", {})  # MetaMorph's and MetaXpress's.
    if plane.get("spatial-calibration-state") and (
        own := units.symbol(plane.get("spatial-calibration-units"))
    ):
        steps = {axis: (float(plane[f"spatial-calibration-{axis.lower()}"]), own) for axis in "XY"}
    if imagej.get("spacing") or (imagej.get("slices", 1) > 1 and units.symbol(imagej.get("unit"))):
        steps["Z"] = float(imagej.get("spacing") or 1), units.symbol(imagej.get("zunit")) or unit
    if imagej.get("finterval"):
        steps["T"] = float(imagej["finterval"]), units.symbol(imagej.get("tunit", "s"))
    return steps


def _from_imagej(tiff: Any, series: Any, steps: Steps) -> dict[str, Any]:
    imagej, page = dict(tiff.imagej_metadata), series.keyframe
    channels, labels = series.sizes.get("channel", 0), imagej.get("Labels")
    tables = imagej.get("LUTs", [] if page.colormap is None else [page.colormap >> 8])
    origin = {
        a: -imagej.pop(f"{a.lower()}origin") * steps[a][0]
        for a in "XYZ"
        if a in steps and f"{a.lower()}origin" in imagej
    }
    return {
        "origin": origin,
        "optics": imagej_info.optics_in(str(imagej.get("Info", "")), max(channels, 1)),
        "channel_names": imagej_info.channel_names(labels[:channels]) if isinstance(labels, list) else (),
        "tints": tuple(
            bytes(table[:, -1].astype("u1")).hex().upper() for table in np.reshape(tables, (-1, 3, 256))
        ),
        "extras": tuple(f"ImageJ {key}" for key in imagej if key not in _IMAGEJ_KEYS.split()),
    }


def other_tags(page: Any) -> list[Any]:
    return [tag for tag in page.tags if tag.code not in _STRUCTURAL | _IMAGEJ]


def _later_descriptions(series: Any) -> tuple[bytes, ...]:
    if series.kind not in ("generic", "uniform") or len(series) < 2 or series.is_truncated:
        return ()
    if all(series[k].aspage().description in ("", series.keyframe.description) for k in (1, len(series) - 1)):
        return ()
    return tuple(series[k].aspage().description.encode() for k in range(1, len(series)))


def record(tiff: Any, number: int, image: int) -> Metadata:
    """The metadata of the series with this `number`, which is that `image` of any OME-XML."""
    series = tiff.series[number]
    page, tags = series.keyframe, geo.tags_of(series.keyframe)
    details, steps = _details(tiff, number, image), _steps(tiff, page)
    facts: dict[str, Any] = {
        "steps": steps,
        "channel_names": geo.band_names(tags, page.samplesperpixel),
        "extras": (),
    }
    if tiff.is_ome and (series.kind == "mmstack" or details.kind == "ome"):
        facts = ome.facts(tiff.ome_metadata, image)
        facts["steps"] = facts["steps"] or steps
    elif series.kind == "imagej":
        facts |= _from_imagej(tiff, series, steps)
    elif series.kind == "shaped":
        stored = tiff.shaped_metadata[min(number, len(tiff.shaped_metadata) - 1)]
        facts["extras"] = tuple(
            f"stored {key!r}" for key in stored if key not in ("shape", "axes", "truncated")
        )
    if (
        details.kind not in ("imagej", "ome")
        and page.description
        and page.description != page.shaped_description
    ):
        facts["extras"] += ("description",)
    facts["extras"] += (f"{series.kind} metadata",) if series.kind not in _KEPT_WHOLE else ()
    facts["extras"] += ("descriptions of later pages",) if details.later_descriptions else ()
    facts["extras"] += tuple(f"tag {tag.name}" for tag in other_tags(page))
    # Unless it is told otherwise, tifffile writes a stack of four planes as the samples of RGBA.
    is_plain_stack = series.kind == "shaped" and page.axes == "SYX" and page.samplesperpixel == 4 and not tags
    axes = series.axes.translate(_POSITIONS) if series.kind == "lsm" else series.axes
    is_palette = page.photometric == PHOTOMETRIC.PALETTE
    return Metadata(
        axes,
        roles=() if is_plain_stack else _roles(page, series.axes),
        nodata=geo.nodata(tags),
        geo=tags,
        pyramid=len(series.levels) > 1,
        shrink="nearest" if is_palette and series.kind != "imagej" else "mean",
        native=details,
        notes=(
            ("The palette's indices are treated as intensities.",)
            if is_palette and series.kind != "imagej"
            else ()
        ),
        **facts,
    )


def _details(tiff: Any, number: int, image: int) -> TiffDetails:
    series = tiff.series[number]
    page, kind = series.keyframe, series.kind if series.kind in _KEPT_WHOLE else "other"
    options = {
        "photometric": _photometric(page),
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "compression": page.compression if page.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE,
        "predictor": page.predictor != 1,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
    }
    codes = _SELF_CONTAINED | (_IMAGEJ if kind == "imagej" else set())
    copied = [
        tag
        for tag in page.tags
        if tag.code in codes or (tag in other_tags(page) and tag.dtype in _PLAIN_TYPES)
    ]
    if page.photometric == PHOTOMETRIC.PALETTE and page.dtype.kind == "u":
        options["colormap"] = np.pad(
            page.colormap, ((0, 0), (0, 256**page.dtype.itemsize - page.colormap.shape[1]))
        )
    elif 320 in page.tags:  # ImageJ keeps the LUT of a 16-bit image there.
        copied.append(page.tags[320])
    resolution = page.tags.valueof("XResolution"), page.tags.valueof("YResolution")
    if None not in resolution:
        options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    descriptions = tuple(text.encode() for text in (page.description, page.description1) if text)
    if kind == "shaped" and series.is_truncated:  # The copy has a directory for each plane.
        stored = {
            key: value for key, value in json.loads(page.shaped_description).items() if key != "truncated"
        }
        descriptions = tuple(
            json.dumps(stored).encode() if text == page.shaped_description.encode() else text
            for text in descriptions
        )
    elif kind == "ome":
        descriptions = (ome_files.for_one_file(tiff.ome_metadata, image, series.size // page.size),)
    elif tiff.is_ome and "R" in series.axes and series.axes.endswith(page.axes):
        stack = dict(zip(series.axes[: -page.ndim], series.shape, strict=False))
        if xml := ome_files.for_positions(tiff.ome_metadata, stack):
            # Bio-Formats finds an Image for each position, and tifffile one array.
            kind, descriptions = (
                "ome",
                (xml, json.dumps({"shape": series.shape, "axes": series.axes}).encode()),
            )
    tags = tuple(tag.astuple() for tag in copied if tag.code not in _NOT_COPIED)
    return TiffDetails(
        kind,
        tiff.byteorder,
        tiff.is_bigtiff,
        descriptions,
        _later_descriptions(series),
        page.shape,
        options,
        tags,
    )
