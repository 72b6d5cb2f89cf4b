"""What the name of a satellite's band says of it."""

import re
from collections.abc import Sequence

#: The usual names of bands, by their wavelengths.
_SPECTRUM = (
    "coastal blue green yellow red rededge1 rededge2 rededge3 nir nir08 nir09 cirrus swir1 swir16 swir2 "
    "swir22"
)
SPECTRAL_BAND = re.compile(
    rf"(?<![a-z0-9])(b(?:and)?_?[0-9]{{1,3}}a?|[vh][vh]|{'|'.join(_SPECTRUM.split())})(?![a-z0-9])",
    re.IGNORECASE,
)
#: Masks, classes, flags and angles, Landsat's aids to its temperatures, and pictures that only show the
#: scene.
_QUALITY = re.compile(
    r"(?<![a-z0-9])(qa_[a-z]+|[a-z]+_qa|msk_[a-z]+|b?qa[0-9]*|qc|scl|c?fmask|cmask|clm|clp|udm2?|masks?|clouds?"
    r"|cloudmask|quality|reliability|flags?|aot|wvp|tci|pvi|[sv][az]a|st_(?:atran|cdist|[dtu]rad|emis|emsd)"
    r"|atmos_opacity|thumb(?:nail)?|preview|browse|visual)(?![a-z0-9])",
    re.IGNORECASE,
)
_TINTS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}


def quality_words(name: str) -> list[str]:
    """Return the words in a `name` that tell of a band that is no measurement, such as QA_PIXEL."""
    return _QUALITY.findall(name)


def spectral_rank(name: str) -> int:
    """Return the place of a usual name in the order of the wavelengths. Others come after those."""
    return (*_SPECTRUM.split(), name.lower()).index(name.lower())


def tints_of(names: Sequence[str]) -> tuple[str, ...]:
    """Return "RRGGBB" for red, green and blue and "" for others, or nothing unless all three are there."""
    found = tuple(_TINTS.get(name.lower(), "") for name in names)
    return found if set(found) >= set(_TINTS.values()) else ()
