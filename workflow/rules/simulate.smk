# A job stores the RMSE of a batch of realizations at one N, for every Δt and bandwidth. It calls
# `measure` in src/mtpt/replication/ensembles/experiments.py, which leads to Eq. 8 in src/mtpt/article.py.
#
# A batch's folder is named after a digest of its settings and code. A change to either makes new
# batches beside the old ones, so these rules need no inputs.

SIMULATION_MB = 3000 if STUDY.engine == "plain" else 1000


rule simulate_equally_spaced:
    """Section 3.1: fixed particles on an even grid."""
    output:
        "results/{study}/batches/equally-spaced/n{n_particles}-{digest}/{start}-{stop}.npz",
    log:
        "results/{study}/logs/equally-spaced/n{n_particles}-{digest}/{start}-{stop}.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(PLAN.batch_seconds("equally-spaced"), megabytes=SIMULATION_MB),
    params:
        task=TASK,
    message:
        "equally-spaced, N = {wildcards.n_particles}, realizations {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.task:q} simulate {wildcards.study:q} mtpt.replication.ensembles.experiments --output {output:q} --log {log:q}"


rule simulate_random_spaced:
    """Section 3.2: fixed particles at random places."""
    output:
        "results/{study}/batches/random-spaced/n{n_particles}-{digest}/{start}-{stop}.npz",
    log:
        "results/{study}/logs/random-spaced/n{n_particles}-{digest}/{start}-{stop}.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(PLAN.batch_seconds("random-spaced"), megabytes=SIMULATION_MB),
    params:
        task=TASK,
    message:
        "random-spaced, N = {wildcards.n_particles}, realizations {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.task:q} simulate {wildcards.study:q} mtpt.replication.ensembles.experiments --output {output:q} --log {log:q}"


rule simulate_random_walking:
    """Section 3.3: particles that walk with half of D, and transfer mass with the other half."""
    output:
        "results/{study}/batches/random-walking/n{n_particles}-{digest}/{start}-{stop}.npz",
    log:
        "results/{study}/logs/random-walking/n{n_particles}-{digest}/{start}-{stop}.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(PLAN.batch_seconds("random-walking"), megabytes=SIMULATION_MB),
    params:
        task=TASK,
    message:
        "random-walking, N = {wildcards.n_particles}, realizations {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.task:q} simulate {wildcards.study:q} mtpt.replication.ensembles.experiments --output {output:q} --log {log:q}"


# The follow-up's experiments and the user's own each get a rule of the same form.
for other in [entry for entry in REQUEST.catalogue.values() if entry.table != "rmse"]:

    rule:
        name:
            re.sub(r"\W", "_", f"simulate_{other.name}")
        output:
            f"results/{{study}}/batches/{other.name}/n{{n_particles}}-{{digest}}/{{start}}-{{stop}}.npz",
        log:
            f"results/{{study}}/logs/{other.name}/n{{n_particles}}-{{digest}}/{{start}}-{{stop}}.log",
        conda:
            ENVIRONMENT
        resources:
            **needs(PLAN.batch_seconds(other.name), megabytes=SIMULATION_MB),
        params:
            task=TASK,
            code=untracked(str(other.source)),
        message:
            f"{other.name}, N = {{wildcards.n_particles}}, realizations {{wildcards.start}} to {{wildcards.stop}}"
        shell:
            "{params.task:q} simulate {wildcards.study:q} {params.code:q} --output {output:q} --log {log:q}"
