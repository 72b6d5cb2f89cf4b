"""Messages that name keywords and flags, in the names of the panel's controls."""

import re

from ..._jobs.registry import DECLARATIONS
from ..._recipe.sequence import KEYWORDS
from .fields import words_for

_CONTROLS = {
    r"Choose another name, or pass --overwrite": "Move it, or choose another name or folder",
    r"Start again with --overwrite instead": "Choose another folder to write to",
    r"Pass --resume, or --overwrite": "Delete it, or choose another name",
    r"Choose one with --series, by number or name": "Open it, and choose one under Series",
    r'Ask for dtype="(\w+)"': r"Set Result's type to \1",
    r'as in pattern=(".*?")': r"under Files' names, as in \1",
    r"[Pp]ass channel_axis(=-1)?": "split the layer into its channels, and select them all",
    r"name the channel_axis": "select all channels' layers",
    **{pattern: words for each in DECLARATIONS.values() for pattern, words in each.panel_words.items()},
}

#: A keyword with its value, and any verb before it. Or one whose name is no plain word.
_KEYWORD = re.compile(
    rf'(?:\b(?P<verb>[Pp]ass|[Uu]se|try|ask for) )?\b(?P<name>{"|".join(KEYWORDS)})="?(?P<value>-?\w+)"?'
    rf"|\b(?P<bare>{'|'.join(name for name in KEYWORDS if '_' in name)})\b"
)


def _as_control(found: re.Match[str]) -> str:
    label = f'"{KEYWORDS[found["name"] or found["bare"]].label}"'
    if found["bare"] or found["value"] == "True":
        return " ".join(filter(None, [found["verb"] and "tick", label]))
    if not found["verb"]:
        return f"{label} set to {words_for(found['value'])}"
    return f"{'Set' if found['verb'].istitle() else 'set'} {label} to {words_for(found['value'])}"


def for_panel(text: str) -> str:
    for pattern, words in _CONTROLS.items():
        text = re.sub(pattern, words, text)
    return re.sub(r"\bpsf\b", "PSF", _KEYWORD.sub(_as_control, text))
