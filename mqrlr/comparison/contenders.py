"""Each model's step of a comparison, in which it is tuned, fitted and tested."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mqrlr.comparison.choices import Choice, Choices, choose
from mqrlr.comparison.entry import Entry
from mqrlr.comparison.examples import Example, MakeExample
from mqrlr.comparison.plan import ComparisonPlan
from mqrlr.comparison.replaying import Replayed, replay_model
from mqrlr.comparison.site_plan import SitePlan
from mqrlr.core.errors import FitError
from mqrlr.data.sites import known_at
from mqrlr.execution.runner import Runner
from mqrlr.models.registry import KnownModel
from mqrlr.training.backtest import BacktestResult, Candidate, backtest


@dataclass(frozen=True, eq=False)
class Tested:
    choices: Choices
    #: None of a site at which the model failed.
    entries: list[Entry]
    replayed: dict[tuple[str, SitePlan], Replayed]
    examples: dict[tuple[str, str], Example]


def contend(plan: ComparisonPlan, runner: Runner) -> list[Tested]:
    """In the order of the plan's models. One that fails at every site fails only its own step."""
    families, tested, chosen = defaultdict(list), dict[str, Tested](), dict[str, Choices]()
    for model in sorted(plan.models, key=lambda model: -len(model.tuned)):
        families[model.implementation].append(model)

    def work(model: KnownModel, family: list[KnownModel]) -> None:
        """MQR-B1 and MQR-B2 are points of MQR-LR's grid, so its step tunes them too."""
        if model.name not in chosen:
            chosen.update(choose(plan, family, runner))
        tested[model.name] = result = _test_model(plan, model, chosen[model.name], runner)
        if not result.entries:
            raise _FailedEverywhereError(" ".join(dict.fromkeys(result.choices.failures.values())))

    def chain(family: list[KnownModel]) -> None:
        for model in family:
            after = ["prepare" if model is family[0] else family[0].name]
            with suppress(_FailedEverywhereError):
                runner.steps.step(model.name, partial(work, model, family), after=after)

    runner.side_by_side([partial(chain, family) for family in families.values()])
    return [tested[model.name] for model in plan.models]


class _FailedEverywhereError(FitError):
    pass


def _test_model(
    plan: ComparisonPlan,
    model: KnownModel,
    choices: Choices,
    runner: Runner,
) -> Tested:
    untested, options = [x for x in choices.rows if x.record is None], plan.options.fitting
    rolling = [choice for choice in untested if not (plan.is_replay and choice.is_main)]
    trials = [
        Candidate(x.plan.site, model, x.parameters, options, x.plan.schedule(model, tuning=False))
        for x in rolling
    ]
    records = dict(zip(rolling, backtest("Testing", trials, runner), strict=True))
    replayed = replay_model(plan, model, runner) if len(rolling) < len(untested) else {}

    entries, failures = [], dict(choices.failures)
    for choice in choices.rows:
        if (record := choice.record or records.get(choice)) is None:
            choice, record = _as_replayed(choice, replayed[model.name, choice.plan])
        if record.counts.get("stand_ins") == len(choice.plan.test):  # They are a baseline's scores.
            failures[f"{choice.plan.site.name}: {model.name}"] = record.failure
        else:
            entries.append(Entry(choice, record))
    examples = _make_examples(plan, entries, runner)
    return Tested(replace(choices, failures=failures), entries, replayed, examples)


def _as_replayed(choice: Choice, replayed: Replayed) -> tuple[Choice, BacktestResult]:
    """The feed makes its own tunings along the way, and the row shows the first."""
    if replayed.parameters and replayed.parameters != choice.parameters:
        choice = replace(choice, parameters=replayed.parameters, sic=np.nan)
    return choice, replayed.record


def _make_examples(
    plan: ComparisonPlan, entries: list[Entry], runner: Runner
) -> dict[tuple[str, str], Example]:
    """Of each MQR model, as tuned for the shortest horizon."""
    options = plan.options
    pieces = {
        (x.plan.site.name, x.model.name): MakeExample(
            known_at(x.plan.site, x.plan.test[0], options.latency).history(x.plan.test[0]),
            x.model,
            x.parameters,
            options.fitting,
            max(x.plan.site.grid.per_day, x.plan.steps),
            options.seed,
        )
        for x in (entry.choice for entry in entries)
        if x.is_main and x.horizon == plan.horizons[0] and "lam" in x.parameters
    }
    made = zip(pieces, runner.run("Examples", list(pieces.values())), strict=True)
    return {key: example for key, example in made if example.quantiles.size}
