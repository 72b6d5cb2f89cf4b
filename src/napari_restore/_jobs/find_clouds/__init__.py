"""Finding clouds, haze and shadows by the other dates of a series."""
