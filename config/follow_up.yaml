# The studies behind `snakemake follow_up`. Each entry is what a --configfile would hold,
# and its name starts with the question that it serves.
studies:
  kernels-gaussian-6: &kernels
    experiments: [equally-spaced, random-spaced]
    n_particles: [255, 4095]
    dt: 0.1
    realizations: 200
    max_bandwidth: 0.015 # h = ℓ only
    cutoff: 6
  kernels-gaussian-5: { <<: *kernels, cutoff: 5 }
  kernels-gaussian-4: { <<: *kernels, cutoff: 4 }
  kernels-gaussian-3: { <<: *kernels, cutoff: 3 }
  kernels-gaussian-3-corrected: { <<: *kernels, cutoff: 3, variance_correction: true }
  kernels-wendland: &wendland { <<: *kernels, cutoff: none, kernel: wendland }
  kernels-wendland-gradient: { <<: *wendland, form: gradient }
  kernels-cubic-spline: &spline { <<: *kernels, cutoff: none, kernel: cubic-spline }
  kernels-cubic-spline-gradient: { <<: *spline, form: gradient }
  kernels-parabolic: { <<: *kernels, cutoff: none, kernel: parabolic }

  ranking-kernels:
    experiments: ranking
    n_particles: [255, 1023]
    dt: 0.1
    realizations: 200
    bandwidths_per_decade: 6
    max_bandwidth: 0.05

  mixing-1: &mixing
    experiments: mixing
    n_particles: [255, 1023, 4095, 20000]
    dt: 0.01
    realizations: 32
    max_bandwidth: 0.01
    transfer_share: 1
  mixing-0.5: { <<: *mixing, transfer_share: 0.5 }
  mixing-0.1: { <<: *mixing, transfer_share: 0.1 }
  mixing-0.01: { <<: *mixing, transfer_share: 0.01 }
  mixing-0.001: { <<: *mixing, transfer_share: 0.001 }

  dimensions-1: &dimensions
    n_particles: [9, 11, 13, 15, 21, 31, 45, 63, 127]
    dt:
      equally-spaced: [0.01, 0.1, 1]
      random-spaced: [0.04, 0.2, 1]
      random-walking: [0.1, 0.5]
    realizations: 1000
    bandwidths_per_decade: 8
    max_bandwidth: 0.12
  dimensions-2:
    <<: *dimensions
    dimension: 2
    n_particles: [225, 961, 2025]
    realizations: { random-spaced: 100, random-walking: 60 }
  dimensions-3:
    <<: *dimensions
    dimension: 3
    n_particles: [1331, 2197, 3375]
    realizations: { random-spaced: 40, random-walking: 20 }

  anisotropy-symmetric: &anisotropy
    experiments: anisotropy
    dimension: 2
    n_particles: [2500, 10000]
    dt: 0.5
    realizations: 100
  anisotropy-sinkhorn:
    { <<: *anisotropy, n_particles: 2500, normalization: sinkhorn }

  displacement-column: &displacement
    experiments: displacement
    n_particles: [250, 1000, 4000, 16000]
    dt: 0.04
    duration: 1
    realizations: 16
    max_bandwidth: 0.01 # the fixed h
  displacement-aquifer:
    { <<: *displacement, dimension: 2, n_particles: [1250, 5000, 20000], realizations: 12 }

  own_weight-pulse:
    experiments: own_weight
    n_particles: [63, 127, 255]
    dt: [0.01, 0.1]
    realizations: 200
    bandwidths_per_decade: 8
    max_bandwidth: 0.06

  volume-fixed: &volume
    experiments: volume
    transfer_share: 1
    n_particles: [63, 255, 1023]
    dt: [0.01, 0.1, 1]
    realizations: 100
    bandwidths_per_decade: 6
    max_bandwidth: 0.07
  volume-walking: &walking { <<: *volume, transfer_share: 0.5, dt: [0.1, 1], max_bandwidth: 0.05 }
  volume-walking-fine: # the case of the article's Figure 1
    { <<: *walking, n_particles: 255, dt: 0.01, realizations: 40, max_bandwidth: 0.015 }

  loss-1: &loss
    experiments: loss
    n_particles: 20000
    dt: 0.008 # 500 steps
    realizations: 6
  loss-2: { <<: *loss, dimension: 2, n_particles: 12000, dt: 0.025 }
  loss-3: { <<: *loss, dimension: 3, n_particles: 12000, dt: 0.0625 }

  widening-halves:
    experiments: widening
    dimension: 2
    n_particles: 20000
    dt: [0.05, 0.2, 0.8]
    realizations: 12
    dispersion: 4e-4
    kernel: parabolic
    normalization: moment

  # These cases were chosen after the formulas were final. Change no formula to suit them.
  predictions-0.3: &predictions
    experiments: random-walking
    transfer_share: 0.3
    n_particles: [47, 383, 1151]
    dt: [0.005, 0.05]
    realizations: 300
    dispersion: 2e-3
    duration: 2.5
    bandwidths_per_decade: 8
    max_bandwidth: 0.06
  predictions-0.7: { <<: *predictions, transfer_share: 0.7 }
  predictions-0.05: &extreme { <<: *predictions, transfer_share: 0.05, n_particles: [383, 1151], dt: 0.005 }
  predictions-0.95: { <<: *extreme, transfer_share: 0.95 }
  predictions-long-steps: { <<: *extreme, transfer_share: 0.5, dt: 0.5 }
  predictions-fixed:
    { <<: *predictions, experiments: random-spaced, realizations: 3000, max_bandwidth: 0.09 }

  advice-check-slow:
    n_particles: [91, 301, 1201]
    dt:
      equally-spaced: [0.001, 0.005, 0.02, 0.2]
      random-spaced: [0.02, 0.2, 1, 2]
      random-walking: [0.02, 0.2, 1, 2]
    realizations: { random-spaced: 1000, random-walking: 200 }
    dispersion: 3e-4
    duration: 10
  advice-check-fast:
    n_particles: [45, 181, 701]
    dt:
      equally-spaced: [0.00005, 0.0005, 0.0025]
      random-spaced: [0.0025, 0.01, 0.0625]
      random-walking: [0.0025, 0.01, 0.0625]
    realizations: { random-spaced: 1000, random-walking: 200 }
    dispersion: 0.04
    duration: 0.5
    length: 2

# With preset=quick only these studies run, with these changes.
quick:
  kernels-gaussian-3: &few { n_particles: 255, realizations: 4 }
  kernels-gaussian-3-corrected: *few
  kernels-wendland: *few
  ranking-kernels: *few
  mixing-0.1: { n_particles: 2000, dt: 0.1, realizations: 3 }
  dimensions-1: { n_particles: 15, realizations: 3 }
  dimensions-2: { n_particles: 225, realizations: 3 }
  anisotropy-symmetric: &small { n_particles: 400, realizations: 3 }
  anisotropy-sinkhorn: *small
  displacement-column: { n_particles: [250, 1000], realizations: 2 }
  displacement-aquifer: { n_particles: [300, 600], realizations: 2 }
  own_weight-pulse: { n_particles: 63, dt: 0.1, realizations: 4 }
  volume-fixed: &coarse { n_particles: 63, dt: [0.1, 1], realizations: 4 }
  volume-walking: *coarse
  loss-1: { n_particles: 2000, dt: 0.1, realizations: 2 }
  widening-halves: { n_particles: 2000, dt: 0.8, realizations: 2 }
  predictions-0.3: { n_particles: 383, dt: 0.05, realizations: 20 }
  advice-check-slow: { n_particles: 91, dt: 0.2, realizations: 20 }
