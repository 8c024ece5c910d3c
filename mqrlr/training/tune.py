"""The one tuner: ask a model for its candidates, backtest them, and take the lowest loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, fill_nan
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.models.clear_sky import as_modelled
from mqrlr.models.forecaster import Parameters, Penalties, Setup
from mqrlr.models.registry import KnownModel
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.spec.model import ModelSpec
from mqrlr.training.backtest import BacktestResult, Candidate, IssuePlan, backtest, observed_ahead
from mqrlr.training.timing import SHORTEST_VALIDATION, steps_to_train
from mqrlr.training.train import as_fit_error

#: The paper's values of lam suit MW at its farm. Grids scale from there, so units do not matter.
PAPER_CAPACITY = 54.6
#: The feed tunes on this much usable time, at leads of up to a day.
FEED_VALIDATION = 14 * DAY

_FEED_SCENARIOS = 200


@dataclass(frozen=True)
class PenaltyGrid:
    lams: tuple[float, ...]
    gammas: tuple[float, ...]

    def penalties(self, model: KnownModel, capacity: float, options: ModelSpec) -> Penalties:
        """The pairs of lam and gamma to try for `model`. One that `options` fix is not searched."""
        lams = [float(f"{lam * capacity / PAPER_CAPACITY:.12g}") for lam in self.lams]
        choices = {
            "lam": lams if options.lam is None else [options.lam],
            "gamma": list(self.gammas) if options.gamma is None else [options.gamma],
        }
        lams, gammas = (x if name in model.tuned else [0.0] for name, x in choices.items())
        return [(float(lam), float(gamma)) for gamma in gammas for lam in lams]


FEED_GRID = PenaltyGrid((1, 3, 10, 30), (0.01, 0.1, 1))


@dataclass(frozen=True, eq=False)
class Search:
    """One model to tune on one site."""

    site: Site
    model: KnownModel
    options: ModelSpec
    #: The index as of which the candidates are found.
    as_of: int
    grid: PenaltyGrid
    #: How they are backtested; None where the history is too short for that.
    validation: IssuePlan | None


@dataclass(frozen=True, eq=False)
class Tuning:
    search: Search
    candidates: list[Parameters]
    #: One for each candidate; none if there was nothing to choose between, or nothing to choose by.
    records: list[BacktestResult]
    #: Why there is no candidate.
    failure: str

    def observed(self) -> Floats:
        """(issues, steps) of the validation."""
        validation = self.search.validation
        assert validation is not None
        return observed_ahead(self.search.site, validation.issues, validation.steps)

    def losses(self) -> Floats:
        """Pinball loss as (candidates, issues, steps)."""
        observed, levels = self.observed(), np.array(self.search.options.quantiles)
        return np.array([pinball(observed, x.quantiles, levels) for x in self.records])

    def best_over_all_steps(self) -> Parameters | None:
        """Each step's loss counts relative to the others', or late ones would decide alone."""
        if not self.records:
            return self.candidates[len(self.candidates) // 2] if self.candidates else None
        by_step = np.nansum(self.losses(), axis=1)
        relative = by_step / np.maximum(by_step.mean(axis=0), 1e-300)
        return self.candidates[lowest(relative.mean(axis=1))]


def tune(searches: Sequence[Search], runner: Runner) -> list[Tuning]:
    pieces = []
    for search in searches:
        history = search.site.history(search.as_of)
        penalties = search.grid.penalties(search.model, history.capacity, search.options)
        pieces.append(_FindCandidates(history, search.model, search.options, penalties))
    found = runner.run("Choosing structures", pieces)
    trials = [
        [Candidate(x.site, x.model, each, x.options, x.validation) for each in candidates]
        if x.validation and len(candidates) > 1
        else []
        for x, (candidates, _) in zip(searches, found, strict=True)
    ]
    records = iter(
        backtest("Tuning", [trial for of_search in trials for trial in of_search], runner)
    )
    return [
        Tuning(search, candidates, [next(records) for _ in of_search], failure)
        for search, (candidates, failure), of_search in zip(searches, found, trials, strict=True)
    ]


def feed_search(
    site: Site, model: KnownModel, options: ModelSpec, as_of: int, horizon: int, seed: int
) -> Search:
    """How the feed tunes: hourly forecasts of the last usable steps that a window precedes."""
    grid, history, validation = site.grid, site.history(as_of), None
    length, steps = grid.steps(FEED_VALIDATION), min(horizon, grid.per_day)
    usable = history.first + history.usable[steps_to_train(options, grid) :][-length:]
    if len(usable) >= grid.steps(SHORTEST_VALIDATION):
        end = int(usable[-1]) + 1
        issues = range(max(int(usable[0]), end - 2 * length), end - steps + 1, grid.per_hour)
        validation = IssuePlan(issues, steps, DAY, _FEED_SCENARIOS, seed)
    return Search(site, model, options, as_of, FEED_GRID, validation)


def lowest(values: Floats) -> int:
    """The index of the lowest value. Near-ties go to the first, so that rounding cannot decide."""
    values = fill_nan(values, np.inf)
    return int(np.isclose(values, values.min(), rtol=1e-7, atol=0).argmax())


@dataclass(frozen=True, eq=False)
class _FindCandidates(Piece[tuple[list[Parameters], str]]):
    """Gives the candidates, or else the reason that there are none."""

    history: History
    model: KnownModel
    options: ModelSpec
    penalties: Penalties

    def run(self) -> tuple[list[Parameters], str]:
        setup = Setup(self.options, self.history.grid, 1)
        try:
            with as_fit_error():
                history = as_modelled(self.history)
                found = list(self.model.forecaster.candidates(history, setup, self.penalties))
        except FitError as error:
            return [], str(error)
        return found, "" if found else "It offers no candidates."

    def result_from(self, stored: Any) -> tuple[list[Parameters], str]:
        return stored[0], stored[1]
