"""What the names of some files say of how they make one image."""
