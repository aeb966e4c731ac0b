"""What each rule does. A task takes its job, and the further arguments of its rule's command.

Each imports what it needs itself, so that no job waits for a package that it does not use.
"""

from pathlib import Path
from typing import NamedTuple

from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study import files
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.study import Study

from .request import ARCHIVE, FOLLOW_UP_FILES, PROJECT, Request, within


class Job(NamedTuple):
    """`study` is the one in whose folder the outputs lie."""

    request: Request
    study: Study
    outputs: list[str]

    @property
    def note(self) -> str:
        """What its figures say of their settings."""
        return self.study.note(self.request.article)


def simulate(job: Job, code: str) -> None:
    """Store one batch of realizations of the function `measure` in `code`, a module or a file."""
    from mtpt.replication.study import batches, plan

    path = Path(job.outputs[0])
    name, n_particles, start, stop = plan.parse(path)
    experiment, problem = job.study.catalogue[name], job.study.problem(name, n_particles)
    if code != str(experiment.source) or plan.folder(job.study, problem) != path.parent:
        raise Refusal(f"The code, packages or settings have changed since {path} was planned.")
    batches.compute(experiment, problem, start, stop, path)


def aggregate(job: Job, table: str) -> None:
    from mtpt.replication.study import tables

    files.write_table(tables.aggregate(job.study, table), *job.outputs)


def differences(job: Job, table: str) -> None:
    from mtpt.replication.study import paired, plot, style

    assert job.request.baseline
    rows = paired.differences(job.study, job.request.baseline, table)
    files.write_table(rows, job.outputs[0])
    style.save(plot.differences_figure(job.study, table, rows), *job.outputs[1:], note=job.note)


def own_optimum(job: Job, experiment: str) -> None:
    from mtpt.replication.analysis.optimum import own_optimal_bandwidths
    from mtpt.replication.figures import drawing
    from mtpt.replication.study import style, tables

    files.write_table(own_optimal_bandwidths(job.study, experiment), job.outputs[0])
    optimum = tables.read(job.study, Path(job.outputs[0]).stem)
    errors, best = drawing.draw_own(job.study, experiment, optimum)
    style.save(errors, *job.outputs[1:3], note=job.note)
    style.save(best, *job.outputs[3:], note=job.note)


def refine(job: Job, experiment: str) -> None:
    from mtpt.replication.analysis.optimum import optimal_bandwidths

    files.write_table(optimal_bandwidths(job.study, experiment), *job.outputs)


def optimal_bandwidth(job: Job) -> None:
    first, *others = (Path(path).read_text("utf-8") for path in optimum_parts(job.study))
    files.write_text("".join([first, *(text.partition("\n")[2] for text in others)]), *job.outputs)


def optimum_parts(study: Study) -> list[str]:
    """Each experiment's rows of the table of h*."""
    return within(study, [f"optimum/{name}.csv" for name in study.experiments if name in PULSES])


def extension(job: Job) -> None:
    from mtpt.replication.analysis.extension import FILES, join

    for table, output in zip(FILES, job.outputs, strict=True):
        files.write_table(join(job.request.extension, table), output)


def theory(job: Job) -> None:
    from mtpt.replication.analysis import predictions
    from mtpt.replication.figures.theory import theory_figure
    from mtpt.replication.study import style, tables

    table = predictions.tabulate(job.study)
    files.write_table(table, job.outputs[0])
    figure = theory_figure(job.study, tables.read(job.study, "rmse"), table)
    style.save(figure, *job.outputs[1:], note=job.note)


def profiles(job: Job) -> None:
    from mtpt.replication.analysis import profiles

    files.write_table(profiles.profiles(job.study), *job.outputs)


def record(job: Job) -> None:
    from mtpt.replication.study import record

    # They would pass for results of the settings recorded here. Their batches stay.
    for path in job.request.leftovers():
        Path(path).unlink(missing_ok=True)
    files.write_json(record.record(job.study, PROJECT), *job.outputs)


def plot(job: Job, number: str) -> None:
    from mtpt.replication.figures import drawing
    from mtpt.replication.study import style

    style.save(drawing.draw(int(number), job.study), *job.outputs, note=job.note)


def plot_table(job: Job, table: str) -> None:
    from mtpt.replication.study import plot, style, tables

    style.save(plot.default_figure(tables.read(job.study, table)), *job.outputs, note=job.note)


def unarchive(job: Job, table: str) -> None:
    files.copy(ARCHIVE / f"{table}.csv", *job.outputs)


def equivalence(job: Job) -> None:
    from mtpt.replication.claims.criteria import judge_equations

    files.write_table(judge_equations(job.study), *job.outputs)


def claims(job: Job) -> None:
    import pandas as pd

    from mtpt.replication.analysis.extension import extended
    from mtpt.replication.claims.criteria import judge_results

    study = job.study
    results = judge_results(study, extended(study, "rmse"), extended(study, "optimal_bandwidth"))
    equations = pd.read_csv(f"{study.folder}/equivalence.csv", dtype=str)
    files.write_table(pd.concat([equations, results]), *job.outputs)


def sensitivity(job: Job) -> None:
    from mtpt.replication.analysis import sensitivity

    files.write_table(sensitivity.sensitivity(job.study), *job.outputs)


def paper_source(name: str) -> list[Path]:
    """A paper's Typst files, the main one first."""
    return [PROJECT / "paper" / "source" / f"{file}.typ" for file in (name, "template")]


def paper(job: Job) -> None:
    from mtpt.replication.papers.replication import build

    results = [file for file in job.request.products() if not file.startswith("paper")]
    source, article = paper_source("replication"), job.request.article
    build(
        job.study, article, job.request.extension, source, within(job.study, results), *job.outputs
    )


def compare(job: Job) -> None:
    from mtpt.replication.checks import archive, engines
    from mtpt.replication.study import tables

    ours = Path(job.study.folder, "data")
    agreement = engines.judge(tables.read(job.study, "checks/engines"))
    files.write_text(
        agreement + archive.compare(job.study, job.request.article, ours, ARCHIVE), *job.outputs
    )


def check_engines(job: Job) -> None:
    from mtpt.replication.checks import engines

    files.write_table(engines.tabulate(job.study), *job.outputs)


def store_witnesses(job: Job, group: str) -> None:
    from . import witnesses

    files.write_text(witnesses.store(job.request, group), *job.outputs)


def verify(job: Job, cores: str) -> None:
    from . import witnesses

    files.write_text(witnesses.verify(PROJECT, int(cores)), "results/verify.txt")


def answer(job: Job, question: str) -> None:
    from mtpt.replication.follow_up.questions import load
    from mtpt.replication.study import style

    module = load(question)
    table = module.tabulate(job.request.studies_for(question))
    files.write_table(table, job.outputs[0])
    style.save(module.draw(table), *job.outputs[1:])


def follow_up_paper(job: Job) -> None:
    from mtpt.replication.papers.follow_up import build

    results = within(job.study, FOLLOW_UP_FILES[:-1])
    build(job.request.quick, paper_source("follow_up"), results, *job.outputs)
