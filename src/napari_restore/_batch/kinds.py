"""Which files of a folder were taken through the same light path."""

from .._io.picture import Picture


def kind_of(picture: Picture, channel: str | None) -> str:
    """The shape of a plane and the channels, as the file has them. Its name may give a `channel` too."""
    height, width = picture.layout.plane_shape
    names = ", ".join(filter(None, (*picture.metadata.channel_names, channel)))
    return f"{height} x {width}, {picture.channels} channel(s)" + (f": {names}" if names else "")
