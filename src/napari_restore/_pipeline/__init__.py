"""From an array to its restoration: check, diagnose each plane once, solve its tiles, assemble."""
