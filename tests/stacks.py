"""Widefield z-stacks of beads, and files that say how they were taken."""

import numpy as np
import tifffile
from scipy import ndimage, signal

import napari_restore as nr

#: The numerical aperture, the wavelength and the immersion's refractive index.
LENS = 1.3, 0.52, 1.515
VOXEL = 0.25, 0.09, 0.09


def exposed(random, psf, shape):
    """The light, and what a camera with an offset of 100 makes of it."""
    inner = [size - 2 * (size // 6) for size in shape]
    points = np.pad(random.random(inner) < 6e-4, [(size // 6,) * 2 for size in shape])
    light = ndimage.gaussian_filter(3e5 * points, (0.6, 1.2, 1.2))
    return light, (100 + random.poisson(signal.fftconvolve(light, psf, "same").clip(0))).astype("u2")


def save_ome(path, random, voxel, shape):
    """Two channels, with the optics in the metadata. It returns their light and their pixels."""
    aperture, _, index = LENS
    channels = {"GFP": 520, "Cy5": 670}
    pairs = [
        exposed(random, nr.psf.widefield(aperture, nm / 1000, index, voxel), shape)
        for nm in channels.values()
    ]
    light, pixels = np.stack(pairs, axis=1)
    listed = "".join(
        f'<Channel ID="Channel:0:{k}" Name="{name}" SamplesPerPixel="1" AcquisitionMode="WideField" '
        f'EmissionWavelength="{nm}"/>'
        for k, (name, nm) in enumerate(channels.items())
    )
    sizes = " ".join(
        f'Size{axis}="{n}" PhysicalSize{axis}="{step}"'
        for axis, n, step in zip("ZYX", shape, voxel, strict=True)
    )
    description = f"""<?xml version="1.0" encoding="UTF-8"?>
        <OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
        <Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="{aperture}"/></Instrument>
        <Image ID="Image:0"><InstrumentRef ID="Instrument:0"/>
        <ObjectiveSettings ID="Objective:0" RefractiveIndex="{index}"/>
        <Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeC="2" SizeT="1" {sizes}>
        {listed}<TiffData/></Pixels></Image></OME>"""
    tifffile.imwrite(
        path, pixels.astype("u2"), description=description, metadata=None, photometric="minisblack"
    )
    return light, pixels.astype("u2")
