"""Denoising a cube by what its bands share."""
