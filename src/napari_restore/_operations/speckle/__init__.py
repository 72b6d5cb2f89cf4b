"""Despeckling radar."""
