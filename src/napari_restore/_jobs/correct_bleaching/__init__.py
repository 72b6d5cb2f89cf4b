"""Undoing bleaching and flicker in a time-lapse."""
