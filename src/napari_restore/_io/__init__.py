"""What is in a file. One module a format, all behind one record."""
