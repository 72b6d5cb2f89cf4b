"""The ``napari-restore`` command. Heavy modules load inside the commands, so that ``--help`` is quick."""

from .commands import app


def main() -> None:
    app(prog_name="napari-restore")
