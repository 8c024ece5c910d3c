"""A comparison's outcome in plain words."""

from dataclasses import dataclass, replace

import numpy as np

from mqrlr.reports.comparison.tables import p_value
from mqrlr.workflows.compare.comparison import Comparison
from mqrlr.workflows.compare.entry import Entry
from mqrlr.workflows.compare.horizons import Horizon

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Verdict:
    site: str
    headline: str
    detail: str


def verdicts(comparison: Comparison) -> list[Verdict]:
    found = []
    for part, site, horizon in ((x, *contest) for x in comparison.parts for contest in x.contests):
        entries = part.entries_of(site, horizon)
        verdict = _verdict(site, horizon, [entry for entry in entries if not entry.is_point])
        vendors = [entry for entry in entries if entry.model in entry.choice.plan.vendors]
        ours = min((entry for entry in entries if entry not in vendors), key=lambda x: x.mean_loss)
        sentences = [*(_against(ours, vendor) for vendor in vendors), verdict.detail]
        found.append(replace(verdict, detail=" ".join(sentences)))
    return found


def _against(ours: Entry, vendor: Entry) -> str:
    our_loss, their_loss = (float(np.nanmean(loss)) for loss in ours.losses_against(vendor))
    measure = "absolute error" if vendor.is_point else "pinball loss"
    (low, winner), (high, loser) = sorted([(our_loss, ours.label), (their_loss, vendor.label)])
    saving = 1 - low / high if high else 0
    return (
        f"On the same cases, {winner} has {saving:.1%} less {measure} than {loser}, "
        f"{_judged(ours.p_value_against(vendor))}."
    )


def _verdict(site: str, horizon: Horizon, entries: list[Entry]) -> Verdict:
    best, *others = sorted(entries, key=lambda entry: entry.mean_loss)
    headline = f"{horizon.label.capitalize()}, {best.label} has the lowest pinball loss."
    # The best entry of each other model, unless it is the very same fit under another name.
    behind = {entry.model: entry for entry in reversed(others) if entry.mean_loss > best.mean_loss}
    behind.pop(best.model, None)
    if not behind:
        return Verdict(site, headline, "No other model differs from it.")

    ranked = sorted(behind.values(), key=lambda entry: entry.mean_loss)
    p = {entry: entry.p_value_against(best) for entry in ranked}
    second = ranked[0]
    sentences = [f"It is {_saving(best, second)} below {second.label}, {_judged(p[second])}."]
    if close := [entry.label for entry in ranked[1:] if p[entry] >= _SIGNIFICANCE]:
        sentences.append(f"These forecasts cannot tell it from {', '.join(close)}.")
    if (persistence := behind.get("persistence")) and persistence is not second:
        sentences.append(f"It is {_saving(best, persistence)} below persistence.")
    if best.choice.tuned_on_test_hours:
        sentences.append("It was tuned on the test hours, which flatters it.")
    return Verdict(site, headline, " ".join(sentences))


def _saving(best: Entry, other: Entry) -> str:
    return f"{1 - best.mean_loss / other.mean_loss:.1%}"


def _judged(p: float) -> str:
    if np.isnan(p):
        return "on too few forecasts to tell that from noise"
    stated = f"p {p_value(p)}" if p < 0.001 else f"p = {p_value(p)}"
    return f"which {'is more than' if p < _SIGNIFICANCE else 'may be'} noise ({stated})"
