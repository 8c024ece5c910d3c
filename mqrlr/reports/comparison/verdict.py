"""A comparison's outcome in plain words."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mqrlr.comparison.comparison import Comparison
from mqrlr.comparison.entry import Entry, best_of, is_judged_by_error
from mqrlr.comparison.horizons import Horizon
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.reports.comparison.tables import p_value, title_in
from mqrlr.scoring.significance import FEWEST_CASES, diebold_mariano
from mqrlr.training.backtest import WITHOUT_VENDOR

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Verdict:
    site: str
    headline: str
    detail: str
    #: Whether it is the one for all sites at its horizon, or the first on a rival that lacks some.
    is_main: bool = True


@dataclass(frozen=True, eq=False)
class _Standing:
    """How one row did, at one site or at all."""

    entry: Entry
    loss: float
    by_issue: pd.Series


def verdicts(comparison: Comparison) -> list[Verdict]:
    """For each horizon, the main one: of the lone site, the total, or the sites on average."""
    found, lone = [], comparison.sites[0] if len(comparison.sites) == 1 else None
    main = PORTFOLIO if PORTFOLIO in comparison.parts[0].sites else lone
    if main is None:
        found += [x for h in comparison.plan.horizons if (x := _of_the_fleet(comparison, h))]
    judged = {x.model for x in comparison.parts[0].entries if x.contest[0] == main}
    for part in comparison.parts:
        for site, horizon in part.contests:
            entries = part.entries_of(site, horizon)
            # A rival that lacks the total is judged where it is first found.
            rivals = {x.model for x in entries if x.is_vendor} - judged if main else set()
            judged |= rivals if horizon == comparison.plan.horizons[-1] else set()
            by_error = is_judged_by_error(entries)
            words = _in_words([_standing([x], by_error) for x in entries], horizon, by_error)
            found.append(
                Verdict(title_in(part, site), *words, is_main=site == main or bool(rivals))
            )
    return found


def _of_the_fleet(comparison: Comparison, horizon: Horizon) -> Verdict | None:
    """Of the rows that every site has. A site counts in proportion to its size."""
    contests = [comparison.entries_of(site, h) for site, h in comparison.contests if h == horizon]
    rows = defaultdict(list)
    for entry in (entry for entries in contests for entry in entries):
        rows[entry.label].append(entry)
    if not (common := [of_label for of_label in rows.values() if len(of_label) == len(contests)]):
        return None
    by_error = is_judged_by_error([entry for of_label in common for entry in of_label])
    headline, detail = _in_words(
        [_standing(of_label, by_error) for of_label in common], horizon, by_error
    )
    wins = Counter(best_of(entries).label for entries in contests)
    tally = ", ".join(f"{label} at {count}" for label, count in wins.most_common())
    detail += f" Site by site, the best is {tally}."
    if partial := [label for label, of_label in rows.items() if len(of_label) < len(contests)]:
        detail += f" Judged only at the sites that they have: {', '.join(partial)}."
    return Verdict(f"All {len(contests):,} sites", headline, detail)


def _standing(entries: list[Entry], by_error: bool) -> _Standing:
    by_issue = [pd.Series(x.loss_by_issue(by_error), list(x.choice.plan.test)) for x in entries]
    loss = sum(entry.mean_loss_by(by_error) for entry in entries)
    return _Standing(entries[0], loss, pd.concat(by_issue, axis=1).sort_index().mean(axis=1))


def _in_words(standings: list[_Standing], horizon: Horizon, by_error: bool) -> tuple[str, str]:
    best, *others = ranked = sorted(standings, key=lambda standing: standing.loss)
    measure, label = "absolute error" if by_error else "pinball loss", best.entry.label
    cases = int(np.isfinite(best.entry.observed).sum())
    hours = f"on {horizon.grid.hours(cases):,g} hours"
    headline = f"{horizon.label.capitalize()}, {label} has the lowest {measure}, {hours}."
    if not others:
        loss = f"{best.loss:.4g} MW"
        headline = f"{horizon.label.capitalize()}, the {measure} of {label} is {loss}, {hours}."
    ours = next(x for x in ranked if not x.entry.is_vendor)
    sentences = [_against(ours, x, measure) for x in ranked if x.entry.is_vendor]
    # The best row of each other model, unless it is the very same fit under another name.
    behind = {x.entry.model: x for x in reversed(others) if x.loss > best.loss}
    behind.pop(best.entry.model, None)
    alone = "No other model differs from it." if others else "No other model was scored."
    sentences += _of_the_others(best, ours, behind) if behind else [alone]
    sentences += [
        f"{x.entry.label} lacked a vendor's forecast in {count:,} of its "
        f"{len(x.entry.choice.plan.test):,} forecasts (vendor-missing)."
        for x in ranked
        if x.entry.choice.is_main and (count := x.entry.record.counts.get(WITHOUT_VENDOR))
    ]
    if best.entry.choice.tuned_on_test_hours:
        sentences.append("It was tuned on the test hours, which flatters it.")
    if behind and (count := best.by_issue.count()) < FEWEST_CASES:
        sentences.append(
            f"Telling takes {FEWEST_CASES} forecasts, not {count}: raise --test-hours."
        )
    return headline, " ".join(sentences)


def _of_the_others(best: _Standing, ours: _Standing, behind: Mapping[str, _Standing]) -> list[str]:
    second, *rest = sorted(behind.values(), key=lambda standing: standing.loss)
    sentences, label = [], best.entry.label
    is_in_the_headline = ours in (best, second) and (best.entry.is_vendor or second.entry.is_vendor)
    subject = label if any(x.entry.is_vendor for x in (best, *behind.values())) else "It"
    if not is_in_the_headline:
        gap = f"{_saving(best, second)} below {second.entry.label}"
        sentences.append(f"{subject} is {gap}, {_judge(_p(second, best))}.")
    if close := [x.entry.label for x in rest if _p(x, best) >= _SIGNIFICANCE]:
        sentences.append(f"These forecasts cannot tell {label} from {', '.join(close)}.")
    if (persistence := behind.get("persistence")) and persistence is not second:
        sentences.append(f"{subject} is {_saving(best, persistence)} below persistence.")
    return sentences


def _against(ours: _Standing, vendor: _Standing, measure: str) -> str:
    winner, loser = sorted([ours, vendor], key=lambda standing: standing.loss)
    return (
        f"On the same cases, {winner.entry.label} has {_saving(winner, loser)} less {measure} than "
        f"{loser.entry.label}, {_judge(_p(ours, vendor))}."
    )


def _p(one: _Standing, other: _Standing) -> float:
    return diebold_mariano((one.by_issue - other.by_issue).to_numpy(), one.entry.overlap)


def _saving(best: _Standing, other: _Standing) -> str:
    return f"{1 - best.loss / other.loss if other.loss else 0:.1%}"


def _judge(p: float) -> str:
    if np.isnan(p):
        return "on too few forecasts to tell that from noise"
    stated = f"p {p_value(p)}" if p < 0.001 else f"p = {p_value(p)}"
    return f"which {'is more than' if p < _SIGNIFICANCE else 'may be'} noise ({stated})"
