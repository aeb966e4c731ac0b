"""The check of the compiled engine against `mtpt.article`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mtpt.replication.ensembles import experiments
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble, read

# The absolute part is for even spacing, whose RMSE of 1e-7 has few digits above round-off.
RELATIVE, ABSOLUTE = 1e-4, 1e-10
_MOST_SECONDS = 120  # for one case; those of the article take under a fifth of that


def tabulate(study: Study) -> pd.DataFrame:
    """A row per experiment, N and Δt: realization 0, at the bandwidth of least mean RMSE.

    The compiled value is the one in the stored batch. The plain value is left empty if the
    case is too large for `mtpt.article`.
    """
    means, rows = read(study, "rmse"), []
    for problem in study.problems():
        plain, case = replace(problem, engine="plain"), [problem.experiment, problem.n_particles]
        cases = pd.DataFrame(experiments.cases(problem)).assign(
            compiled=ensemble(study, problem)[0, :, 0],
            error=means[(means[["experiment", "n_particles"]] == case).all(axis=1)].rmse_mean.array,
        )
        for best in cases.loc[cases.groupby("dt").error.idxmin()].itertuples():
            dt, h, value = best.dt, best.bandwidth, np.nan
            if (
                experiments.plain_fits(plain, h)
                and experiments.case_seconds(plain, dt, h) < _MOST_SECONDS
            ):
                (value,) = experiments.errors(plain, 0, {dt: [h]})
            rows.append([*case, dt, h, value, best.compiled])
    names = ["experiment", "n_particles", "dt", "bandwidth", "rmse_plain", "rmse_compiled"]
    return pd.DataFrame(rows, columns=names)


def largest_difference(table: pd.DataFrame) -> float:
    """Relative to the plain engine's RMSE."""
    return float((table.rmse_compiled / table.rmse_plain - 1).abs().max())


def judge(table: pd.DataFrame) -> str:
    """A sentence with the largest difference. A case beyond the tolerance is refused."""
    done = table.dropna(subset="rmse_plain")
    agrees = (done.rmse_compiled - done.rmse_plain).abs() <= RELATIVE * done.rmse_plain + ABSOLUTE
    if not agrees.all():
        cases = "".join(f"\n  {describe(row)}" for row in done[~agrees].to_dict("records"))
        raise Refusal(f"The compiled engine does NOT agree with article.py:{cases}")
    skipped = f" {len(table) - len(done)} more were too large for it." * (len(done) < len(table))
    return (
        f"The compiled engine agrees with article.py in {len(done)} cases.{skipped}\n"
        f"  The largest difference is {largest_difference(done):.1e} of the RMSE, and the limit"
        f" is {RELATIVE:g}.\n"
    )
