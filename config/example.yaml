# ./run snakemake --cores all --configfile config/example.yaml
name: example
experiments: [random-spaced, random-walking]
n_particles: [100, 400]
dt: [0.1, 0.5]
realizations: 40
dispersion: 2e-3
duration: 2
kernel: wendland
