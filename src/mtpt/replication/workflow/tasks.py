"""What each rule does. A task takes its job, and the further arguments of its rule's command.

Each task imports its own code within its body, for two reasons. No job then waits for a package
that it does not use. And a job runs again if its task, or anything that the task's body imports,
has changed; see `JobPlanner.identity`.
"""

from pathlib import Path
from typing import NamedTuple

from mtpt.replication.study import files
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.study import Study

from . import products
from .products import within
from .request import ARCHIVE, PROJECT, Request, paper_source


class Job(NamedTuple):
    """One run of a task. `study` is the one in whose folder the `outputs` lie."""

    request: Request
    study: Study
    outputs: list[str]

    @property
    def note(self) -> str:
        """The note that the job's figures carry about their settings."""
        return self.study.note(self.request.article)


# simulate.smk


def simulate(job: Job, source: str) -> None:
    """Store one batch of realizations of the function `measure` in a module or a file."""
    from mtpt.replication.study import batches

    (path,) = map(Path, job.outputs)
    name = batches.parse_path(path)
    study = job.request.simulating(
        job.study.name, name.experiment, name.n_particles, path.parent.name
    )
    problem = study.problem(name.experiment, name.n_particles)
    experiment = study.experiment_of(problem)
    if source != str(experiment.source):
        raise Refusal(f"The code, packages or settings have changed since {path} was planned.")
    batches.compute(experiment, problem, name.start, name.stop, path)


# tables.smk


def aggregate(job: Job, table: str) -> None:
    """Write a table of ensemble means."""
    from mtpt.replication.study import tables

    files.write_table(tables.aggregate(job.study, table), *job.outputs)


def refine(job: Job, experiment: str) -> None:
    """Write one experiment's rows of the table of h*, and those of the RMSE."""
    from mtpt.replication.analysis.optimum import optimal_bandwidths
    from mtpt.replication.study import tables

    optimum_file, rmse_file = job.outputs
    problems = [problem for problem in job.study.problems() if problem.experiment == experiment]
    files.write_table(optimal_bandwidths(job.study, experiment), optimum_file)
    files.write_table(tables.means(job.study, problems), rmse_file)


def optimal_bandwidth(job: Job) -> None:
    """Join the experiments' rows into the table of h*, under one header."""
    paths = products.parts(job.study, "optimal_bandwidth")
    text, *later_parts = [Path(path).read_text("utf-8") for path in paths]
    for part in later_parts:
        _header, _, rows = part.partition("\n")
        text += rows
    files.write_text(text, *job.outputs)


def profiles(job: Job) -> None:
    """Write the realizations that Figure 1 shows."""
    from mtpt.replication.analysis import profiles

    files.write_table(profiles.profiles(job.study), *job.outputs)


def record(job: Job) -> None:
    """Write the record of the run, and remove the tables and figures of other settings."""
    from mtpt.replication.study import record

    from . import leftovers

    leftovers.remove(job.request)
    files.write_json(record.record(job.request.variants, PROJECT), *job.outputs)


# figures.smk


def plot(job: Job, number: str, *tables: str) -> None:
    """Draw one of the article's figures from the files of its tables."""
    from mtpt.replication.figures import drawing
    from mtpt.replication.study import style

    figure = drawing.draw(int(number), job.study, tables)
    style.save(figure, *job.outputs, note=job.note)


def plot_table(job: Job, table: str) -> None:
    """Draw the table of an experiment that is not the article's."""
    from mtpt.replication.study import plot, style, tables

    figure = plot.default_figure(tables.read(job.study, table))
    style.save(figure, *job.outputs, note=job.note)


def unarchive(job: Job, table: str) -> None:
    """Copy an archived table to where `plot` finds it."""
    files.copy(ARCHIVE / f"{table}.csv", *job.outputs)


# review.smk


def equivalence(job: Job) -> None:
    """Write the verdicts on the claims about the equations."""
    from mtpt.replication.claims.criteria import judge_equations

    files.write_table(judge_equations(job.study), *job.outputs)


def extension(job: Job) -> None:
    """Join the tables of the studies beyond the article's grid."""
    from mtpt.replication.analysis.extension import FILES, join

    for table, output in zip(FILES, job.outputs, strict=True):
        files.write_table(join(job.request.extension, table), output)


def theory(job: Job) -> None:
    """Write and draw our formulas beside the simulated results."""
    from mtpt.replication.analysis import predictions
    from mtpt.replication.figures.theory import theory_figure
    from mtpt.replication.study import style, tables

    csv, pdf, png = job.outputs
    table = predictions.tabulate(job.study)
    files.write_table(table, csv)
    figure = theory_figure(job.study, tables.read(job.study, "rmse"), table)
    style.save(figure, pdf, png, note=job.note)


def claims(job: Job) -> None:
    """Write the table of all claims, and that of the verdicts under the other conventions."""
    import pandas as pd

    from mtpt.replication.analysis.extension import extended
    from mtpt.replication.claims.criteria import judge_conventions, judge_results

    claims_file, conventions_file = job.outputs
    rmse = extended(job.study, "rmse")
    optimum = extended(job.study, "optimal_bandwidth")
    about_results = judge_results(job.study, rmse, optimum)
    about_equations = pd.read_csv(f"{job.study.folder}/equivalence.csv", dtype=str)
    files.write_table(pd.concat([about_equations, about_results]), claims_file)
    files.write_table(judge_conventions(job.study, rmse, optimum), conventions_file)


def sensitivity(job: Job) -> None:
    """Write the effects of the choices that the article leaves open."""
    from mtpt.replication.analysis import sensitivity

    files.write_table(sensitivity.sensitivity(job.study), *job.outputs)


def paper(job: Job) -> None:
    """Typeset the replication paper."""
    from mtpt.replication.papers import replication

    (output,) = job.outputs
    replication.build(
        job.study,
        article=job.request.article,
        extensions=job.request.extension,
        source=paper_source("replication"),
        results=within(job.study, job.request.paper_inputs()),
        output=output,
    )


# studies.smk


def differences(job: Job, table: str) -> None:
    """Write and draw the paired differences from the baseline."""
    from mtpt.replication.study import paired, plot, style

    baseline = job.request.variants.baseline
    assert baseline
    csv, pdf, png = job.outputs
    rows = paired.differences(job.study, baseline, table)
    files.write_table(rows, csv)
    style.save(plot.differences_figure(job.study, table, rows), pdf, png, note=job.note)


def best_errors(job: Job, experiment: str) -> None:
    """Write the RMSE of each realization of one experiment at its h*."""
    from mtpt.replication.analysis.variants import best_errors

    files.write_table(best_errors(job.study, experiment), *job.outputs)


def compare_variants(job: Job) -> None:
    """Write and draw the results of all variants, with their paired differences from the first."""
    from mtpt.replication.analysis import variants as analysis
    from mtpt.replication.figures.variants import variants_figure
    from mtpt.replication.study import style

    csv, pdf, png = job.outputs
    variants = job.request.variants
    contrasts = [analysis.compare(variants, experiment) for experiment in job.study.experiments]
    analysis.warn_of_empty_comparisons(variants, contrasts)
    files.write_table(analysis.tabulate(variants, contrasts), csv)
    note = job.study.note(job.request.article, in_legend=[*variants.keys, "baseline"])
    style.save(variants_figure(variants, contrasts), pdf, png, note=note)


def own_optimum(job: Job, experiment: str) -> None:
    """Write h* of a user's experiment, and draw its error and its h*."""
    from mtpt.replication.analysis.optimum import own_optimal_bandwidths
    from mtpt.replication.figures import drawing
    from mtpt.replication.study import style, tables

    csv, error_pdf, error_png, optimum_pdf, optimum_png = job.outputs
    files.write_table(own_optimal_bandwidths(job.study, experiment), csv)
    # Read back, its labels have the same types and digits as those in the table of errors.
    optimum = tables.read(job.study, Path(csv).stem)
    error_figure, optimum_figure = drawing.draw_own(job.study, experiment, optimum)
    style.save(error_figure, error_pdf, error_png, note=job.note)
    style.save(optimum_figure, optimum_pdf, optimum_png, note=job.note)


# follow_up.smk


def answer(job: Job, question: str) -> None:
    """Write and draw the answer to one question of the follow-up."""
    from mtpt.replication.follow_up import questions
    from mtpt.replication.study import style

    csv, pdf, png = job.outputs
    module = questions.load(question)
    table = module.tabulate(job.request.studies_for(question))
    files.write_table(table, csv)
    style.save(module.draw(table), pdf, png)


def follow_up_paper(job: Job) -> None:
    """Typeset the follow-up paper."""
    from mtpt.replication.papers import follow_up

    results = within(job.study, products.FOLLOW_UP_RESULTS)
    follow_up.build(job.request.quick, paper_source("follow_up"), results, *job.outputs)


# checks.smk


def check_engines(job: Job) -> None:
    """Write the errors of the compiled engine beside those of `article.py`."""
    from mtpt.replication.checks import engines

    files.write_table(engines.tabulate(job.study), *job.outputs)


def compare(job: Job) -> None:
    """Write how well the run agrees with `article.py` and with the archive, or refuse it."""
    from mtpt.replication.checks import archive, engines
    from mtpt.replication.study import tables

    with_plain_engine = engines.judge(tables.read(job.study, "checks/engines"))
    table_folder = Path(job.study.folder, "data")
    with_archive = archive.compare(job.study, job.request.article, table_folder, ARCHIVE)
    files.write_text(with_plain_engine + with_archive, *job.outputs)


def store_witnesses(job: Job, group: str) -> None:
    """Write the witnesses of "article" or "follow_up"."""
    from . import witnesses

    files.write_text(witnesses.store(job.request, group), *job.outputs)


def verify(job: Job, cores: str) -> None:
    """Recompute the committed witnesses, and write a report if all agree."""
    from . import witnesses

    files.write_text(witnesses.verify(PROJECT, int(cores)), products.VERIFY_REPORT)
