# Cases beyond the article's grid, for claims that would otherwise rest on one or two.
# Each entry is what a --configfile would hold. They go to data/extension*.csv, not to Figures 1 to 7.
studies:
  coarse: # C7
    experiments: equally-spaced
    n_particles: [15, 23, 31, 45]
    dt: 0.001
  dense: # C11 and C20: s ≤ 0.01 ℓ at the smaller Δt
    experiments: random-spaced
    n_particles: [8191, 32767]
    dt: [0.01, 0.1]
    realizations: 400
    max_bandwidth: 0.021
  sharp: # C12: a second large Δt
    experiments: random-walking
    n_particles: [1023, 2047, 4095]
    dt: 0.5
    realizations: 400
  one-bandwidth: &one # C12, C14 and C15 again, with the same h for the source's pairs as for the others
    experiments: random-walking
    source_pairs: same-bandwidth
    n_particles: [511, 1023, 2047, 4095]
    dt: [0.5, 1]
    realizations: 100
    max_bandwidth: 0.07
  one-bandwidth-medium:
    { <<: *one, n_particles: [1023, 2047, 4095], dt: 0.1, realizations: 50, max_bandwidth: 0.015 }
  one-bandwidth-fine:
    { <<: *one, n_particles: 4095, dt: 0.01, realizations: 16, max_bandwidth: 0.005 }
  transfer-first: # all claims about walkers again, with each step's transfer before its walk
    experiments: random-walking
    order: transfer-first
    n_particles: [63, 255, 1023, 4095]
    realizations: 160
    bandwidths_per_decade: 6
    max_bandwidth: 0.05
  fine: # C13: h* is 5 to 15 times ℓ, so its slope is not bent by the limit h* = ℓ
    experiments: random-walking
    n_particles: [63, 127, 255, 511]
    dt: 0.002
    realizations: 400
    bandwidths_per_decade: 6
    max_bandwidth: 0.04
  floor: # the error that remains among very many walkers
    experiments: random-walking
    n_particles: [16383, 65535]
    dt: [0.5, 1]
    realizations: 100
    max_bandwidth: 0.04
  matched: # C14: fixed particles with the walkers' ℓ
    experiments: [equally-spaced, random-spaced]
    dt: [0.005, 0.05, 0.5]
    realizations: 800
    max_bandwidth: 0.07

# With preset=quick only these studies run, with these changes.
quick:
  coarse: { n_particles: 31 }
  matched: { n_particles: 255, realizations: 32 }
