# Each experiment gets a rule of the form below. The article has these three:
#
#   simulate_equally_spaced   Section 3.1: fixed particles on an even grid
#   simulate_random_spaced    Section 3.2: fixed particles at random places
#   simulate_random_walking   Section 3.3: particles that walk with half of D, and transfer mass
#                             with the other half
#
# Their jobs store the RMSE of a batch of realizations at one N, for every Δt and bandwidth. They
# call `measure` in src/mtpt/replication/ensembles/experiments.py, which leads to Eq. 8 in
# src/mtpt/article.py. The other experiments are the follow-up's and the user's own.
#
# A batch's folder is named after a digest of its settings and code. A change to either makes new
# batches beside the old ones, so these rules need no inputs.

BATCH = "n{n_particles}-{digest}/{start}-{stop}"
BATCH_LABEL = "N = {wildcards.n_particles}, realizations {wildcards.start} to {wildcards.stop}"
ENGINES = {variant.engine for variant in REQUEST.variants.all}
SIMULATION_MEGABYTES = 3000 if "plain" in ENGINES else 1000
# A baseline may keep its batches in the folder of a study that this run otherwise leaves alone.
BATCH_HOMES = any_of(variant.batch_home or variant.name for variant in REQUEST.variants.all)


for experiment in REQUEST.catalogue.values():

    rule:
        name:
            simulation_rule(experiment.name)
        output:
            f"results/{{study}}/batches/{experiment.name}/{BATCH}.npz",
        log:
            f"results/{{study}}/logs/{experiment.name}/{BATCH}.log",
        wildcard_constraints:
            study=f"{SIMULATED_STUDIES}|{BATCH_HOMES}",
        priority: simulation_priority(experiment.name)
        conda:
            ENVIRONMENT
        resources:
            **needs(PLAN.batch_seconds(experiment.name), megabytes=SIMULATION_MEGABYTES),
        params:
            task=TASK,
            source=untracked(str(experiment.source)),
        message:
            f"{experiment.name}, {BATCH_LABEL}"
        shell:
            "{params.task:q} simulate {wildcards.study:q} {params.source:q} --output {output:q} --log {log:q}"
