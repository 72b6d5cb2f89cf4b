"""What made an image, and what is wrong with it."""
