# --config preset=quick: a corner of the article's grid, with small ensembles.
name: quick
n_particles: [63, 255, 1023]
realizations:
  random-spaced: 64
  random-walking: 16
