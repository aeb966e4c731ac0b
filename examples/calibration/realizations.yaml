name: realizations
experiments: realizations.py
n_particles: 4000
realizations: 20
