"""The napari panels. Nothing outside this package imports napari, magicgui or Qt."""
