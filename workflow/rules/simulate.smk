# A batch's folder is named after its settings and code. So these rules track nothing, and no
# change can make Snakemake write over a finished batch.
for experiment in REQUEST.catalogue:

    rule:
        name:
            "simulate_" + re.sub(r"\W", "_", experiment)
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
            **needs(batch_seconds(experiment), megabytes=1000),
        params:
            command=command("simulate"),
        message:
            f"{experiment}, N = {{wildcards.n_particles}}, realizations {{wildcards.start}} to {{wildcards.stop}}"
        shell:
            "{params.command:q} {log:q}"
