"""What the momentum of OGS-Lp-FAST saves."""

from skimage import data

import napari_restore as nr
from napari_restore._api.run import Run
from napari_restore._tiling.schedule import finish

from .common import psnr, table, warm


def run(image, settings):
    run, out, steps = Run(image, nr.Recipe(method=settings, tile_size=512)), image.copy(), []
    finish(run.write(out, None, watch=lambda *_: steps.append(1)))
    return out, len(steps)


def report():
    clean, rows = data.camera(), []
    image = nr.degrade(clean, salt_pepper=0.4)[0]
    for tolerance in 5e-4, 1e-4:
        for name, accelerate in ("OGS-Lp", False), ("OGS-Lp-FAST", True):
            settings = nr.OGS(accelerate=accelerate, tolerance=tolerance)
            (out, steps), time = warm(lambda settings=settings: run(image, settings))
            rows.append([name, tolerance, steps, f"{time:.2f}", f"{psnr(clean, out):.2f}"])
    return table(["variant", "tolerance", "steps", "seconds", "PSNR"], rows)
