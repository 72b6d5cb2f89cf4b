"""Messages that name keywords and flags, in the names of the panel's controls."""

import re

from ..._jobs.registry import DECLARATIONS

_CONTROLS = {
    r"Choose another name, or pass --overwrite": "Move it, or choose another name or folder",
    r"Start again with --overwrite instead": "Choose another folder to write to",
    r"Pass --resume, or --overwrite": "Delete it, or choose another name",
    r"Choose one with --series, by number or name": "Open it, and choose one under Series",
    r'Ask for dtype="(\w+)"': r"Set Result's type to \1",
    r'as in pattern=(".*?")': r"under Files' names, as in \1",
    **{pattern: words for each in DECLARATIONS.values() for pattern, words in each.panel_words.items()},
}


def for_panel(text: str) -> str:
    for pattern, words in _CONTROLS.items():
        text = re.sub(pattern, words, text)
    return text
