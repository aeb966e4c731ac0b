# --config preset=plain: Figures 1 to 7 from src/mtpt/article.py alone, on a small grid.
name: plain
engine: plain
n_particles: [63, 127, 255]
dt:
  equally-spaced: [0.001, 0.01, 0.1, 1]
realizations:
  random-spaced: 64
  random-walking: 12
