"""Warm against cold objectives over rolling runs through Icaraizinho's hardest months.

python benchmarks/exactness.py
"""

from collections import Counter
from dataclasses import dataclass

import pandas as pd
from measuring import HOURLY, data_file, report_progress, show
from solver import LEVELS, window

import mqrlr
from mqrlr.core.site import Site
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.execution.steps import Steps
from mqrlr.regression.training_set import Penalty, TrainingSet

STARTS = {
    "May 2011, zeros": "2011-05-24",
    "January 2012, frozen": "2012-01-09",
    "August 2012": "2012-08-01",
}
PENALTIES = (Penalty(0, 0), Penalty(1, 0.01), Penalty(20, 1))
HOURS = 72


@dataclass(frozen=True, eq=False)
class Run(Piece[tuple[float, Counter[str]]]):
    site: Site
    first_hour: int
    penalty: Penalty

    def run(self) -> tuple[float, Counter[str]]:
        worst, warm = 0.0, None
        counts: Counter[str] = Counter()
        for hour in range(self.first_hour, self.first_hour + HOURS):
            training = TrainingSet(*window(self.site, hour), LEVELS)
            warm = training.fit(self.penalty, warm, counts)
            # Both must solve one program, so a penalised fit keeps the pilot that sets its weights.
            if self.penalty.lam == 0:
                training = TrainingSet(*window(self.site, hour), LEVELS)
            cold = training.fit(self.penalty, None, counts)
            worst = max(worst, abs(warm.objective / cold.objective - 1))
        return worst, counts


def main() -> None:
    options = {"column": "ICARAIZINHO", "capacity": 54.6, "keep_flagged": True}
    site = mqrlr.read(data_file("ons_northeast.csv"), **options).sites[0]
    pieces = [
        Run(site, HOURLY.index(pd.Timestamp(x)), y) for x in STARTS.values() for y in PENALTIES
    ]
    with Runner(steps=Steps(progress=report_progress)) as runner:
        results = iter(runner.run("Rolling", pieces))
    rows = []
    for name in STARTS:
        differences, counts = zip(*(next(results) for _ in PENALTIES), strict=True)
        total = sum(counts, Counter())
        rows.append([name, f"{max(differences):.0e}", total["solves"], total["highs_fallbacks"]])
    show(
        f"{HOURS} hours each",
        ["Period", "Largest relative difference", "Solves", "Fallbacks"],
        rows,
    )


if __name__ == "__main__":
    main()
