"""What was asked for and what was estimated, and how that is stored."""
