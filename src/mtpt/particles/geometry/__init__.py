"""Where the water is: boxes, their walls, and grids of cells. Nothing here depends on time."""
