"""Stripes: their direction, what each tile shows of them, and the field that they make over a whole plane."""
