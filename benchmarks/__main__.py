"""Measure napari-restore. Run from the checkout: python -m benchmarks [SECTION ...]"""

import argparse
import importlib
import re
from pathlib import Path

SECTIONS = ["machine", "peers", "harm", "photometry", "optics", "illumination", "motion"]
SECTIONS += ["background", "remote", "impulses", "papers", "speed", "acceleration", "startup", "window"]
SECTIONS += ["memory", "season", "formats", "stack", "ranking"]
PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of: {', '.join(SECTIONS)}")
parser.add_argument("--images", type=Path, help="a folder with the papers' test images, for 'papers'")
parser.add_argument("--own", type=Path, help="a folder of your own good images, for 'peers'")
parser.add_argument("--write", action="store_true", help="also put the figures into docs/benchmarks.md")
options = parser.parse_args()
if unknown := set(options.sections) - set(SECTIONS):
    parser.error(f"there is no section {unknown.pop()!r}")

# Times are warm, so no kernel may still be interpreted.
importlib.import_module("napari_restore._kernels.compiling")
for name in options.sections or (["peers"] if options.own else SECTIONS):
    if name == "papers" and not options.images:
        print("## papers\n\nSkipped: it needs --images FOLDER.\n")
        continue
    folder = {"papers": [options.images], "peers": [options.own]}.get(name, [])
    text = importlib.import_module(f"benchmarks.{name}").report(*folder)
    print(f"## {name}\n\n{text}\n", flush=True)
    if options.write:
        before, _, after = re.split(rf"<!-- /?{name} -->", PAGE.read_text("utf-8"))
        PAGE.write_text(f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}", "utf-8")
