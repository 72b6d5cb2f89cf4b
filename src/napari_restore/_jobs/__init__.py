"""What can be done to an image. Each job is one package, and `registry` lists them in order."""
