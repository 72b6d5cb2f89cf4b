"""How good a result is: metrics, maps, and a self-test for images with no reference."""
