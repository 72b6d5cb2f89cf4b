"""The trained denoiser and its measures of the noise, which several jobs use."""
