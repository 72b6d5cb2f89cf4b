"""TIFF in all its dialects: plain, BigTIFF, ImageJ and OME."""
