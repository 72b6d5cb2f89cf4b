"""What an output lacks, found by reading it back and comparing its record with the input's."""

import math

from . import units
from .picture import GDAL_METADATA, Metadata

_PLACING = {
    "georeference": (33550, 33922, 34264),
    "coordinate system": (34735,),
    "RPCs": (50844,),
    "band scales, units and tags": (GDAL_METADATA,),
}
_AXES = {"X": "pixel size", "Y": "pixel size", "Z": "step in z", "T": "time step"}
_ROLES = {
    "alpha": "role of the alpha channel",
    "palette": "colour table",
    "white is zero": "rule that 0 is white, so it shows inverted",
}
_MOST_NAMED = 12


def _close(ours: float, theirs: float) -> bool:
    """PNG stores a whole number of pixels to the metre, and MRC single precision."""
    return math.isclose(ours, theirs, rel_tol=1e-3, abs_tol=1e-30)


def _of_axes(before: Metadata, after: Metadata) -> list[str]:
    lost = []
    for axis, (step, unit) in before.steps.items():
        kept, kept_unit = after.steps.get(axis, (1.0, None))
        was, now = units.in_base(step, unit), units.in_base(kept, kept_unit)
        same_kind = unit == kept_unit or (unit in units.UNITS and kept_unit in units.UNITS)
        if axis in before.axes and not (same_kind and _close(abs(was), abs(now))):
            lost.append(_AXES.get(axis, f"step along {axis}"))
        elif axis in before.axes and was * now < 0:
            lost.append(f"direction of {axis.lower()}")
        start, kept_start = before.origin.get(axis, 0), after.origin.get(axis, 0)
        if axis in before.axes and not _close(
            units.in_base(start, unit), units.in_base(kept_start, kept_unit)
        ):
            lost.append(f"origin in {axis.lower()}")
    named, given = (set(record.axes.replace("S", "C")) - set("QI") for record in (before, after))
    unimportant = set("XY") if "C" in before.axes else set("XYC")
    if named - given - unimportant:
        lost.append("names of the axes")
    return lost


def _of_channels(before: Metadata, after: Metadata) -> list[str]:
    def differ(ours: tuple[str, ...], theirs: tuple[str, ...]) -> list[str]:
        return [item for k, item in enumerate(ours) if item and item not in theirs[k : k + 1]]

    lost = ["channel names"] if differ(before.channel_names, after.channel_names) else []
    # On a map the colours follow from the bands' names.
    lost += ["channel colours"] if differ(before.tints, after.tints) and before.subject != "earth" else []
    return lost + [_ROLES.get(role, "colour roles") for role in differ(before.roles, after.roles)]


def between(before: Metadata, after: Metadata, name: str) -> list[str]:
    """Notes on what the file `name`, whose record is `after`, did not take over."""
    had, has = ({tag[0] for tag in record.geo} for record in (before, after))
    lost = [what for what, codes in _PLACING.items() if had & set(codes) and not has & set(codes)]
    had_nodata = before.nodata is not None and not math.isnan(before.nodata)
    if had_nodata and (after.nodata is None or not _close(before.nodata or 0, after.nodata)):
        lost.append("nodata value")
    parts = {"optics": "optics", "masked": "mask band", "pyramid": "pyramid", "dates": "dates"}
    for part, words in parts.items():
        if getattr(before, part) and not getattr(after, part):
            lost.append(words)
    lost += _of_axes(before, after) + _of_channels(before, after)
    lost = list(dict.fromkeys(lost + [extra for extra in before.extras if extra not in after.extras]))
    notes = []
    if lost:
        more = f" and {len(lost) - _MOST_NAMED} more" if len(lost) > _MOST_NAMED else ""
        notes.append(
            f"{name} cannot hold the {'; '.join(lost[:_MOST_NAMED])}{more}. Keep the input for that."
        )
    if after.alpha and not before.alpha and before.shrink != "max":
        notes.append(f"{name} shows the last channel as transparency. Write to .tif if it is data.")
    return notes
