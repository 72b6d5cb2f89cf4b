"""How instruments and archives name their files.

Each pattern is sought in a file's path under its folder, without the ending. Its groups are named as the
fields of ``--pattern`` are, and ``sensor`` tells apart instruments that number their bands differently.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

#: By each band's number, its common name in the electro-optical extension of STAC.
_THEMATIC_MAPPER = {"1": "blue", "2": "green", "3": "red", "4": "nir", "5": "swir16", "7": "swir22"}
_LAND_IMAGER = {"2": "blue", "3": "green", "4": "red", "5": "nir", "6": "swir16", "7": "swir22"}
_MULTISPECTRAL = {"2": "blue", "3": "green", "4": "red", "8A": "nir", "11": "swir16", "12": "swir22"}
_MODIS = {"3": "blue", "4": "green", "1": "red", "2": "nir", "6": "swir16", "7": "swir22"}


class Convention(NamedTuple):
    maker: str
    #: Where it is written down.
    source: str
    pattern: str
    #: By a pattern for the sensor, the common names of its bands.
    bands: Mapping[str, Mapping[str, str]] = {}
    #: What stands outside the scene in unsigned files, if they do not say.
    nodata: int | None = None
    #: A pattern for the files that come with the images but are no part of them, and what those are.
    extras: tuple[str, str] | None = None

    def common_name(self, sensor: str, band: str) -> str:
        """Return the name that a `band` shares with those of other sensors, or "" if it has none."""
        names = next((each for key, each in self.bands.items() if re.fullmatch(key, sensor)), {})
        number = re.search(r"B0?([0-9]+A?)$", band.upper())
        return names.get(number[1], "") if number else ""


_LANDSAT_BANDS = {"T0?[45]|E0?7": _THEMATIC_MAPPER, "[CO]0?[89]": _LAND_IMAGER}
_WELL = r"_(?P<well>[A-Z]{1,2}\d\d)"
_REST = r"(?:[._](?P<band>[^/]+))?$"

CONVENTIONS = (
    Convention(
        "Operetta",
        "Revvity's Harmony, which lists each name in its Index.xml",
        r"(?P<well>r\d+c\d+)f(?P<field>\d+)p(?P<z>\d+)-(?P<c>ch\d+)(?:(?:sk|t)(?P<t>\d+)(?:fk\d+fl\d+)?)?$",
    ),
    Convention(
        "CellVoyager",
        "Yokogawa's MeasurementData.mlf, which lists each name",
        _WELL + r"_T(?P<t>\d+)F(?P<field>\d+)L\d+A\d+Z(?P<z>\d+)(?P<c>C\d+)$",
        extras=(r"(^|/)(DC|SC|BP)_[^/]*$", "The instrument's dark and flat frames"),
    ),
    Convention(
        "ImageXpress",
        "Molecular Devices' MetaXpress, which ends each name in a GUID",
        r"(?:TimePoint_(?P<t>\d+)/)?(?:ZStep_(?P<z>\d+)/)?(?P<plate>[^/]*)"
        + _WELL
        + r"(?=_[sw]\d)(?:_s(?P<field>\d+?))?(?:_(?P<c>w\d))?(?:[0-9A-F]{8}-[-0-9A-F]{27})?$",
        extras=(r"^(?!.*ZStep_[1-9])", "Projections of the planes"),
    ),
    Convention(
        "MetaMorph",
        "Molecular Devices' multi-dimensional acquisition, and its .nd file",
        r"_w\d(?P<c>[A-Za-z0-9](?:(?!_[A-Za-z]\d)[^/])*)(?:_s(?P<field>\d+))?(?:_t(?P<t>\d+))?$",
    ),
    Convention(
        "Micro-Manager 2",
        "Micro-Manager's separate image files",
        r"img_(?P<c>channel\d+)_position(?P<field>\d+)_time(?P<t>\d+)_z(?P<z>\d+)$",
    ),
    Convention(
        "Micro-Manager 1.4",
        "Micro-Manager's separate image files",
        r"img_(?P<t>\d{9})_(?P<c>[^/]*)_(?P<z>\d{3})$",
    ),
    Convention(
        "Landsat",
        "The USGS's product identifier for Collections 1 and 2, and for Analysis Ready Data",
        r"L(?P<sensor>[COTEM]0\d)_\w{2,4}_\d{6}_(?P<date>\d{8})(?:_\d{8}_0\d(?:_T1|_T2|_RT|_C01_V01)?)?"
        r"(?:_SR|_TOA)?" + _REST,
        _LANDSAT_BANDS,
        0,
    ),
    Convention(
        "Landsat",
        "The USGS's scene identifier from before the Collections",
        r"L(?P<sensor>[COTEM]\d)\d{6}(?P<date>\d{7})[A-Z]{3}\d\d(?:_sr|_toa)?" + _REST,
        _LANDSAT_BANDS,
        0,
    ),
    Convention(
        "Sentinel-1",
        "ESA's Sentinel-1 Product Specification, for a product",
        r"S1[A-D]_\w\w_\w{4}_\w{4}_(?P<date>\d{8}T\d{6})_\d{8}T\d{6}(?:[^/]*?_(?P<band>[VH][VH]))?[^/]*$",
    ),
    Convention(
        "Sentinel-1",
        "The same, for a measurement",
        r"s1[a-d]-\w{2,3}-\w{3}-(?P<band>[vh][vh])-(?P<date>\d{8}t\d{6})-[^/]*$",
    ),
    Convention(
        "Sentinel-2",
        "ESA's Sentinel-2 Products Specification Document",
        r"T\d\d[A-Z]{3}_(?P<date>\d{8}T\d{6})_(?P<band>[^/_]+)(?:_\d\dm)?$",
        {"": _MULTISPECTRAL},
        0,
    ),
    Convention(
        "HLS",
        "NASA's Harmonized Landsat Sentinel-2 Product User Guide",
        r"HLS\.(?P<sensor>[LS]30)\.T\w{5}\.(?P<date>\d{7}(?:T\d{6})?)\.v\d\.\d" + _REST,
        {"L30": _LAND_IMAGER, "S30": _MULTISPECTRAL},
    ),
    Convention(
        "AppEEARS",
        "NASA's AppEEARS, for an area sample",
        r"\.\d{3}_+(?P<band>[^/]+?)_(?:doy)?(?P<date>\d{7}(?:\d{6})?|\d{8}T\d{6})_aid\d+(?:_\d+[NS])?$",
    ),
    Convention(
        "MODIS",
        "The LP DAAC's MODIS naming conventions",
        r"M[OYC]D\w+\.A(?P<date>\d{7}(?:\.\d{4}(?=\.))?)\.(?:h\d\dv\d\d\.)?\d{3}(?:\.\d{13})?" + _REST,
        {"": _MODIS},
    ),
    Convention(
        "Planet",
        "Planet's PlanetScope Product Specifications",
        r"(?P<date>\d{8}_\d{6})(?:_\d{1,2})?_\w{4}_[13]B_[^/]+$",
    ),
)
