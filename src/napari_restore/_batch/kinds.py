"""Which files of a folder were taken through the same light path."""

import re
from pathlib import Path

from .._io.picture import Picture

_DYES = "dapi|hoechst|[cgyr]fp|fitc|tritc|mcherry|cy[357]|brightfield|phase|dic"
#: How plate readers and users name the file of one channel.
_CHANNEL = re.compile(
    rf"(?<![a-z])(?:(?:w|ch|channel)[_-]?[0-9]+|{_DYES})(?![a-z]{{3}})|(?<=_s[0-9])w[0-9]|(?<=f[0-9]{{2}})d[0-9]$",
    re.IGNORECASE,
)


def kind_of(path: Path, picture: Picture) -> str:
    """The shape of a plane and the channels, as the file or its name has them."""
    axis, layout = picture.channel_axis, picture.layout
    count = 1 if axis is None else layout.shape[axis]
    named = [found.lower() for found in _CHANNEL.findall(path.name.partition(".")[0])]
    names = ", ".join(filter(None, (*picture.metadata.channel_names, *named)))
    return f"{layout.plane_shape[0]} x {layout.plane_shape[1]}, {count} channel(s)" + (
        f": {names}" if names else ""
    )
