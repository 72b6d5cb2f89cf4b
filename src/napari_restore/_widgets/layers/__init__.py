"""Between layers and arrays: opening, placing, showing and saving."""
