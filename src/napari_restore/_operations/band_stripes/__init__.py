"""Finding a cube's stripes and dead lines in what the other bands cannot predict."""
