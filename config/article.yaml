# The article's settings, and the default of every key. docs/reference/settings.md explains them.
name: article
preset: full
experiments: [equally-spaced, random-spaced, random-walking]

n_particles: [63, 127, 255, 511, 1023, 2047, 4095]
dt:
  equally-spaced: [0.0001, 0.001, 0.01, 0.1, 1]
  random-spaced: [0.01, 0.1, 1]
  random-walking: [0.01, 0.1, 1]
realizations:
  random-spaced: 9520
  random-walking: 1660
bandwidths_per_decade: 12
max_bandwidth: auto # a tenth of the length

dispersion: 0.001 # D
duration: 4 # T
length: 1 # L
dimension: 1
transfer_share: 0.5 # D_MT / D, where particles walk
order: walk-first # or transfer-first, within each step
initial: pulse # or gaussian, or step
initial_width: auto # the Gaussian's standard deviation; auto is a quarter of √(2 D T)
reference: normalized # the exact answer, scaled to the particles' sum
source_pairs: same-beta # or same-bandwidth, for the source among walkers

kernel: gaussian
form: kernel
cutoff: none
variance_correction: false
normalization: symmetric

engine: compiled # or plain, which is src/mtpt/article.py
parameters: {} # for an experiment of your own
baseline: {} # the settings of a variant to compare all others with

seed: 2019
batch_size: auto
