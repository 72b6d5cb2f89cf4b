"""Messages that name keywords and flags, in the names of the panel's controls."""

import re

_CONTROLS = {
    r"Choose another name, or pass --overwrite": "Move it, or choose another name or folder",
    r"Start again with --overwrite instead": "Choose another folder to write to",
    r"Pass --resume, or --overwrite": "Delete it, or choose another name",
    r"Choose one with --series, by number or name": "Open it, and choose one under Series",
    r'Ask for dtype="(\w+)"': r"Set Result's type to \1",
    r'fill_holes="all"': 'Under Nodata, "All, from other dates"',
    r'name it with noise="\w+"': "choose it under Kind",
    r"Pass the offset as dark": "Type it under Camera offset",
    r"Pass dark frames or the offset as dark, or dark=0": "Choose Dark frames, or type the Camera offset",
    r"Leave out sigma and psf": "Untick Denoise and Deconvolve",
    r", choose 'auto'": ", use the Restore panel",
    r'Add stripes="auto"': 'Tick "Remove stripes"',
    r'Use speckle="dB"': 'Set "Stored as" to dB',
}


def for_panel(text: str) -> str:
    for pattern, words in _CONTROLS.items():
        text = re.sub(pattern, words, text)
    return text
