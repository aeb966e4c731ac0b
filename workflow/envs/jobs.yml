# Jobs use the interpreter that runs Snakemake, so --use-conda has nothing to add for them.
# The project's environment is environment.yml, at the top level.
channels:
  - conda-forge
dependencies:
  - python=3.11
