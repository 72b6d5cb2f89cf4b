"""The ``napari-restore`` command. Heavy modules load inside the commands, so that ``--help`` is quick."""

from . import console
from .commands import app


def main() -> None:
    console.prepare()
    app(prog_name="napari-restore")
