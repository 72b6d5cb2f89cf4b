"""Taking the noise out of every pixel."""
