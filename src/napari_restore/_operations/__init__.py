"""The jobs that can be done to an image. Each is one package, and `registry` lists them in order."""
