"""Units of length and time, in the spellings that files use."""

import re
import unicodedata
from collections.abc import Iterable

#: OME-XML's symbols, each with OME-Zarr's name for it and its size in metres or seconds.
LENGTHS = {
    "Å": ("angstrom", 1e-10),
    "pm": ("picometer", 1e-12),
    "nm": ("nanometer", 1e-9),
    "µm": ("micrometer", 1e-6),
    "mm": ("millimeter", 1e-3),
    "cm": ("centimeter", 1e-2),
    "m": ("meter", 1.0),
    "km": ("kilometer", 1e3),
    "in": ("inch", 0.0254),
}
TIMES = {
    "ps": ("picosecond", 1e-12),
    "ns": ("nanosecond", 1e-9),
    "µs": ("microsecond", 1e-6),
    "ms": ("millisecond", 1e-3),
    "s": ("second", 1.0),
    "min": ("minute", 60.0),
    "h": ("hour", 3600.0),
    "d": ("day", 86400.0),
}
UNITS = LENGTHS | TIMES
_SPELLINGS = {name: symbol for symbol, (name, _) in UNITS.items()}
_SPELLINGS |= {name.replace("meter", "metre"): symbol for name, symbol in _SPELLINGS.items()}
_SPELLINGS |= {
    "micron": "µm",
    "inche": "in",
    "sec": "s",
    "msec": "ms",
    "µsec": "µs",
    "usec": "µs",
    "nsec": "ns",
}
_SPELLINGS |= {"um": "µm", "us": "µs", "min": "min", "hr": "h", "a": "Å", "å": "Å", "ångström": "Å"}
_SPELLINGS |= {"ångstrom": "Å", "angström": "Å", "ang": "Å", "µmeter": "µm"} | {
    each.lower(): each for each in UNITS
}


def symbol(unit: str | None) -> str | None:
    """A unit as OME-XML writes it. One that we do not know stays as it is, and pixels are none."""
    text = str(unit or "").strip()
    # ImageJ writes other letters than ASCII as escapes. Unicode has two signs each for micro and angstrom.
    text = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda escape: chr(int(escape[1], 16)), text)
    text = unicodedata.normalize("NFC", text).replace("\u03bc", "µ")
    if text.lower() in ("", "pixel", "pixels", "px"):
        return None
    if text in UNITS:
        return text
    return _SPELLINGS.get(text.lower()) or _SPELLINGS.get(
        text.lower().removesuffix("s") if len(text) > 2 else "", text
    )


def known(axis: str, unit: str | None) -> bool:
    """Whether `unit` is one that OME has for this axis."""
    return unit in (TIMES if axis == "T" else LENGTHS)


def in_base(value: float, unit: str | None) -> float:
    """In metres or seconds, if the unit is known."""
    return value * UNITS[unit][1] if unit in UNITS else value


def are_of_a_screen(steps: Iterable[tuple[float, str | None]]) -> bool:
    """Whether the `steps` are 1, 72 or 96 dots an inch, which programs write for no calibration."""
    return all(
        unit in LENGTHS and round(0.0254 / in_base(step, unit), 1) in (1, 72, 96) for step, unit in steps
    )
