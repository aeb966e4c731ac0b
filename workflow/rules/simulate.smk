for experiment in experiments.MODULES:

    rule:
        name:
            f"simulate_{experiment.replace('-', '_')}"
        input:
            code=sources.simulation(experiment),
        output:
            f"results/{{study}}/batches/{experiment}/n{{n_particles}}-{{digest}}/{{start}}-{{stop}}.npz",
        log:
            f"results/{{study}}/logs/{experiment}/n{{n_particles}}-{{digest}}/{{start}}-{{stop}}.log",
        wildcard_constraints:
            n_particles=r"\d+",
            digest="[0-9a-f]+",
            start=r"\d+",
            stop=r"\d+",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=memory(1000),
            runtime=lambda wildcards, attempt, name=experiment: batch_minutes(
                wildcards, name, attempt
            ),
        params:
            problem=lambda wildcards, name=experiment: asdict(problem_of(wildcards, name)),
            code=sources.digest(experiment),
        message:
            f"{experiment}, N = {{wildcards.n_particles}}, realizations {{wildcards.start}} to {{wildcards.stop}}"
        script:
            "../scripts/simulate.py"
