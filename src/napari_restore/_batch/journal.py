"""The record of finished work, from which a stopped job goes on."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from .._recipe.migrations import without_dark_frames_noted
from .._recipe.recipe import FACTS, Recipe

#: Version 1 had one head. From version 2 a run of another job adds its own, and leaves the earlier lines.
#: From version 3 a tile's line also counts what was clipped and what was left unfilled.
#: From version 4 it ends with the tile's warnings, and an input that no file holds has a checksum.
_VERSION = 4
#: What such a checksum starts with.
IN_MEMORY = "array "


def fingerprint(path: Path, *members: Path) -> str:
    """Changes whenever a file, any file of a folder, or any further member of a set is written to."""
    digest = hashlib.sha256()
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    named = [(str(file.relative_to(path)), file) for file in files]
    for name, file in named + [(other.name, other) for other in members if other != path.resolve()]:
        if file.is_file():
            status = file.stat()
            digest.update(repr((name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


#: What a file says of itself, which earlier releases did not store.
_NOT_ASKED = "version", "earlier", *FACTS


def _request(stored: Any) -> Any:
    """A stored recipe in today's format, whichever release made it."""
    recipe = Recipe.from_json(json.dumps(stored))
    today = json.loads(without_dark_frames_noted(recipe).to_json()) | dict.fromkeys(_NOT_ASKED)
    if stored["format_version"] == 1 and today["settings"].get("use_frames") is False:
        today["settings"]["use_frames"] = None  # Each is its release's default.
    return today


class Journal:
    """A file of JSON lines: an object that says what the job is, then a list for each piece done."""

    def __init__(self, path: Path, job: dict[str, Any]) -> None:
        self.path, self._head = path, json.loads(json.dumps({"version": _VERSION, **job}))
        #: Whether the entries that `resume` gave are of another release, whose bits may differ.
        self.from_other_release = False

    def _lines(self) -> list[Any]:
        """A line that was cut short is dropped."""
        whole = self.path.read_bytes().rpartition(b"\n")[0] if self.path.exists() else b""
        try:
            lines = list(map(json.loads, whole.splitlines()))
        except ValueError:
            raise ValueError(f"{self.path} is damaged. Delete it, and run again with --overwrite.") from None
        if self.path.exists():
            os.truncate(self.path, len(whole) + bool(whole))
        return lines

    def start(self) -> None:
        """Begin this job, after whatever others the file holds."""
        self._lines()
        self._append(self._head)

    def add(self, *entry: Any) -> None:
        self._append(entry)

    def _append(self, line: Any) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(line) + "\n")

    def _difference(self, head: dict[str, Any]) -> str | None:
        if head.get("version", 0) > _VERSION:
            return "release"
        # Earlier versions noted such arrays in other ways, or not at all.
        is_unknown = head.get("version", 0) < 4 and any(
            str(v).startswith(IN_MEMORY) for v in self._head.values()
        )
        for key, value in self._head.items():
            theirs = head.get(key)
            if key == "version" or theirs == value or (is_unknown and key.endswith(("mask", "frames"))):
                continue
            if not (key == "recipe" and isinstance(theirs, dict) and _request(theirs) == _request(value)):
                return str(key)
        return None

    def resume(self) -> dict[Any, list[Any]] | None:
        """This job's entries by their first item, or None if no job began. Other jobs' work cancels them."""
        entries: dict[Any, list[Any]] = {}
        differences: list[str | None] = []
        for line in self._lines():
            if isinstance(line, dict):
                differences.append(self._difference(line))
                self.from_other_release |= not differences[-1] and line != self._head
            elif differences and not differences[-1]:
                entries[line[0]] = line[1:]
            else:
                entries.pop(line[0], None)
        if differences and all(differences):
            raise ValueError(
                f"Cannot resume: the {differences[-1]} has changed. Start again with --overwrite instead."
            )
        return entries if differences else None
