"""A comparison's outcome in plain words."""

from dataclasses import dataclass

import numpy as np

from mqrlr.evaluation.comparison import Comparison, Row
from mqrlr.evaluation.significance import diebold_mariano
from mqrlr.publish.comparison_tables import p_value

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Verdict:
    site: str
    horizon: int
    headline: str
    detail: str


def verdicts(comparison: Comparison) -> list[Verdict]:
    return [_verdict(*case, comparison.rows_of(*case)) for case in comparison.cases]


def _verdict(site: str, horizon: int, rows: list[Row]) -> Verdict:
    best, *others = sorted(rows, key=lambda row: row.mean_loss)
    headline = f"{horizon} h ahead, {best.label} has the lowest pinball loss."
    # The best row of each other model, unless it is the very same fit under another name.
    rivals = {row.choice.model: row for row in reversed(others) if row.mean_loss > best.mean_loss}
    rivals.pop(best.choice.model, None)
    if not rivals:
        return Verdict(site, horizon, headline, "No other model differs from it.")

    ranked = sorted(rivals.values(), key=lambda row: row.mean_loss)
    p = {row: diebold_mariano(row.loss - best.loss, horizon) for row in ranked}
    second = ranked[0]
    sentences = [f"It is {_saving(best, second)} below {second.label}, {_judged(p[second])}."]
    if close := [row.label for row in ranked[1:] if p[row] >= _SIGNIFICANCE]:
        sentences.append(f"These hours cannot tell it from {', '.join(close)}.")
    if (persistence := rivals.get("persistence")) and persistence is not second:
        sentences.append(f"It is {_saving(best, persistence)} below persistence.")
    if best.choice.tuned_on_test_hours:
        sentences.append("It was tuned on the test hours, which flatters it.")
    return Verdict(site, horizon, headline, " ".join(sentences))


def _saving(best: Row, rival: Row) -> str:
    return f"{1 - best.mean_loss / rival.mean_loss:.1%}"


def _judged(p: float) -> str:
    if np.isnan(p):
        return "on too few hours to tell that from noise"
    stated = f"p {p_value(p)}" if p < 0.001 else f"p = {p_value(p)}"
    return f"which {'is more than' if p < _SIGNIFICANCE else 'may be'} noise ({stated})"
