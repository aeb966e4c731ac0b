# ./run snakemake --profile workflow/profiles/slurm
# Each rule states its memory and run time; both grow with each retry.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
rerun-incomplete: true
