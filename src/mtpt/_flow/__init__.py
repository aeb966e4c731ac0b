"""Flow through a grid of cells, and the particles that come and go with it."""
