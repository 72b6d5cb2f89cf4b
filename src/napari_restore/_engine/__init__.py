"""How an array gets through a list of steps: reading, tiling and scheduling. It knows no job."""
