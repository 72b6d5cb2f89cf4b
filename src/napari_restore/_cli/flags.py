"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._jobs.common.options import PSF_HELP


def flag(help: str, *names: str, **options: Any) -> Any:
    return typer.Option(*names, help=help, show_default=False, **options)


Input = Annotated[Path, typer.Argument(help="An image file.", metavar="INPUT")]
Output = Annotated[Path, typer.Argument(help="Its ending chooses the format.", metavar="OUTPUT")]
Nodata = Annotated[str | None, flag("The value that is not data. By default, the file's.", metavar="N")]
ChannelAxis = Annotated[int | None, flag("The axis of the channels. By default, the file's.")]
Series = Annotated[str | None, flag("Which image of a file to take, by number or name.", metavar="NAME")]
ValueRange = Annotated[tuple[float, float] | None, flag("The sensor's black and white.")]
Psf = Annotated[str | None, flag(PSF_HELP)]
Stack = Annotated[
    bool, flag("The folder, or several inputs, are one image: planes, dates or bands.", "--stack")
]
Pattern = Annotated[
    str | None,
    flag(
        'How the files\' names give the axes, as in "{well}_w{c}_t{t}.tif". Also {z}, {date}, {band} and *.',
        metavar="NAMES",
    ),
]
Defects = Annotated[Path | None, flag("Also write the mask of defects here, 1 where there is one.")]
Overwrite = Annotated[bool, flag("Replace outputs that exist.", "--overwrite")]
Json = Annotated[bool, flag("Print the result as JSON.", "--json")]
Scheduler = Annotated[str | None, flag("The address of a dask scheduler.", metavar="ADDRESS")]
