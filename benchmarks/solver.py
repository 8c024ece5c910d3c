"""The solver beside HiGHS, scikit-learn and R's quantreg, on one core, on Icaraizinho.

    python benchmarks/solver.py

quantreg is timed if `Rscript` finds it. It and scikit-learn fit each level on its own.
"""

import resource
import subprocess
import time
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
from measuring import brazilian_farms, seconds, show
from sklearn.linear_model import QuantileRegressor
from threadpoolctl import threadpool_limits

from mqrlr.comparison.protocols import PAPER_GRID
from mqrlr.core.levels import checked_levels
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.core.time_options import HOUR
from mqrlr.models.covariates import lags, training_samples
from mqrlr.regression.solver.problem import Inequalities
from mqrlr.regression.training_set import Penalty, QuantileFit, TrainingSet
from mqrlr.scenarios.draws import standard_normals, stratify
from mqrlr.scenarios.recursion import simulate

LEVELS = checked_levels(None)
# One linear program each: adaptive weights would add a pilot.
SAMPLED = [Penalty(0, 0), Penalty(3, 0.01, adaptive=False), Penalty(20, 1, adaptive=False)]
ROLLING_HOURS = 12
QUANTREG = """
library(quantreg)
data <- as.matrix(read.csv(file("stdin"), header = FALSE))
y <- data[, 1]; x <- cbind(1, scale(data[, -1])); levels <- 1:19 / 20
timed <- function(fit) median(replicate(7, system.time(for (tau in levels) fit(tau))[["elapsed"]]))
cat(timed(function(tau) rq.fit.fnb(x, y, tau)), timed(function(tau) rq.fit.lasso(x, y, tau, 6)))
"""


def window(site: Site, hour: int, rows: int = 720) -> tuple[Floats, Floats]:
    values, chosen = training_samples(
        [partial(lags, 48)], site.history(hour), range(1, 2), rows * HOUR
    )
    return values, chosen.target


def cold(data: tuple[Floats, Floats], levels: Floats = LEVELS, repeats: int = 5) -> float:
    """The mean over SAMPLED of the median seconds."""
    times = [
        [seconds(partial(TrainingSet(*data, levels).fit, x)) for _ in range(repeats)]
        for x in SAMPLED
    ]
    return float(np.median(times, axis=1).mean())


def against_cold(
    data: tuple[Floats, Floats], larger: tuple[Floats, Floats], levels: Floats = LEVELS
) -> list[str]:
    """A larger problem's time, and its ratio to the paper's size, taken in turns."""
    turns = np.array([[cold(larger, levels, 1), cold(data, repeats=3)] for _ in range(7)])
    time_taken, ratio = np.median(turns[:, 0]), np.median(turns[:, 0] / turns[:, 1])
    return [f"{time_taken:.2f} s", f"{ratio:.1f} times the cold solve"]


def against_quantreg(data: tuple[Floats, Floats]) -> list[list[str]]:
    table = "\n".join(",".join(map(str, row)) for row in np.column_stack(data[::-1]))
    try:
        before = cold(data)
        printed = subprocess.check_output(["Rscript", "-e", QUANTREG], input=table, text=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    ours, theirs = (before + cold(data)) / 2, map(float, printed.split())
    return [
        [f"quantreg's {name}", f"{taken:.2f} s", f"{taken / ours:.1f} times the cold solve"]
        for name, taken in zip(("rq.fit.fnb", "rq.fit.lasso"), theirs, strict=True)
    ]


def variants(data: tuple[Floats, Floats]) -> list[list[str]]:
    """Each beside the plain solve with the same penalties, taken in turns."""
    each_level = np.eye(len(LEVELS))[:, :, None] * np.eye(1 + data[0].shape[1])[:, None, None]
    at_most = Inequalities(-each_level[1], np.full(len(LEVELS), -0.8))
    positive = Inequalities(np.vstack(each_level[1:]), np.zeros(len(LEVELS) * data[0].shape[1]))
    cases = {
        "the sup norm": ("sup", None),
        "lag 1 at most 0.8": ("sum", at_most),
        "no negative slope": ("sum", positive),
    }
    rows = []
    for name, (norm, inequalities) in cases.items():
        counts, turns = Counter(), []
        for penalty in SAMPLED[1:] * 5:
            own = TrainingSet(*data, LEVELS, inequalities=inequalities)
            taken = seconds(partial(own.fit, replace(penalty, norm=norm), None, counts))
            turns.append([taken, seconds(partial(TrainingSet(*data, LEVELS).fit, penalty))])
        taken, plain = np.mean(turns, axis=0)
        told = f"{taken / plain:.1f} times the cold solve, {counts['highs_fallbacks']} fallbacks"
        rows.append([name, f"{taken:.2f} s", told])
    return rows


def rolling(site: Site, first_hour: int) -> float:
    """Mean seconds a refit over the paper's grid, pilots and standardising included."""
    grid = [Penalty(lam, gamma) for gamma in PAPER_GRID.gammas for lam in PAPER_GRID.lams]
    fits: dict[Penalty, QuantileFit] = {}
    times = []
    for hour in range(first_hour, first_hour + ROLLING_HOURS + 1):
        started, training = time.perf_counter(), TrainingSet(*window(site, hour), LEVELS)
        fits = {penalty: training.fit(penalty, fits.get(penalty)) for penalty in grid}
        times.append(time.perf_counter() - started)
    return float(np.mean(times[1:])) / len(grid)


def main() -> None:
    site = brazilian_farms()[0]
    hour = site.end - 500
    data = window(site, hour)
    fit = TrainingSet(*data, LEVELS).fit(Penalty(3, 0.1))  # Also loads the compiled code.

    def paths(count: int) -> None:
        uniforms = stratify(standard_normals(0, hour, site.name, count, 48))
        simulate(fit.intercept, fit.slopes, data[0][-1], LEVELS, uniforms, 54.6, Counter())

    paths(2)
    # Ours is timed between the others' runs, so that a busy minute of the machine hits all alike.
    own, theirs = [], []
    for penalty in SAMPLED:
        reference = seconds(partial(TrainingSet(*data, LEVELS, "highs").fit, penalty))
        own.append(cold(data))
        unpenalised = [QuantileRegressor(quantile=level, alpha=0) for level in LEVELS]
        theirs.append([reference, sum(seconds(partial(x.fit, *data)) for x in unpenalised)])
    ours, (highs, separate) = float(np.mean(own)), np.mean(theirs, axis=0)
    warm = rolling(site, hour)
    values, target = window(site, hour, 8600)
    rows = [
        ["HiGHS's interior point, dual form", f"{highs:.1f} s", ""],
        ["scikit-learn, 19 separate fits", f"{separate:.2f} s", ""],
        [
            "cold solve",
            f"{1000 * ours:.0f} ms",
            f"{highs / ours:.0f} and {separate / ours:.0f} times faster",
        ],
        [
            "rolling refit, the paper's grid",
            f"{1000 * warm:.1f} ms",
            f"{highs / warm:.0f} times faster than HiGHS",
        ],
        *against_quantreg(data),
        *variants(data),
        ["7,200 rows", *against_cold(data, (values[-7200:], target[-7200:]))],
        ["99 levels", *against_cold(data, data, np.arange(1, 100) / 100)],
        ["10,000 paths of 48 hours", f"{seconds(partial(paths, 10_000)):.2f} s", ""],
    ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    rows.append(["peak memory of all the above", f"{peak:.2f} GB", ""])
    show("Solver", ["Work", "Time", "Ratio"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
