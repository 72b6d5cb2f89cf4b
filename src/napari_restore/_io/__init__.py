"""Files to arrays and back, with what they say about themselves."""
