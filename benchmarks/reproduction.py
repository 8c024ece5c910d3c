"""The paper's claims under the standard protocol, on five farms in two seasons.

python benchmarks/reproduction.py
"""

from pathlib import Path

import numpy as np
from measuring import BRAZIL, data_file, report_progress, show

import mqrlr
from mqrlr.comparison.entry import Entry
from mqrlr.scoring.quantile_scores import share_at_or_below
from mqrlr.scoring.significance import diebold_mariano

SEASONS = {"light": "2012-04-01", "windy": "2012-08-15"}
MODELS = "mqr-lr,mqr-b2,mqr-b1,sarima,gas-beta,gas-weibull"
CLAIMS = [
    ("MQR-B2 (pinball)", "MQR-B1"),
    ("MQR-LR (pinball)", "MQR-B2 (pinball)"),
    *((f"MQR-LR ({tuning})", "MQR-B1") for tuning in ("pinball", "SIC", "MAE")),
    *(
        (f"MQR-LR ({x})", y)
        for y in ("SARIMA", "GAS Beta", "GAS Weibull")
        for x in ("pinball", "MAE")
    ),
]


def errors(row: Entry) -> np.ndarray:
    return 100 * np.abs(share_at_or_below(row.observed, row.quantiles) - row.levels)


def judge(ours: list[Entry], theirs: list[Entry]) -> list[str]:
    pairs = list(zip(ours, theirs, strict=True))
    change = np.array([a.mean_loss / b.mean_loss - 1 for a, b in pairs])
    gaps = [a.loss_by_issue(error=False) - b.loss_by_issue(error=False) for a, b in pairs]
    clear = np.array([diebold_mariano(gap, ours[0].overlap) < 0.05 for gap in gaps])
    cells = [
        f"{100 * change.mean():+.1f}",
        f"{sum(clear & (change < 0))}, {sum(clear & (change > 0))}",
    ]
    for levels in (slice(None), [0, 1, 2, -3, -2, -1]):
        own, other = (np.array([errors(x)[levels].mean() for x in rows]) for rows in (ours, theirs))
        cells.append(f"{own.mean():.2f} against {other.mean():.2f} ({sum(own < other)})")
    return cells


def main() -> None:
    comparisons = [
        mqrlr.compare(
            data_file("ons_northeast.csv"),
            column=list(BRAZIL),
            capacity=list(BRAZIL.values()),
            models=MODELS,
            test_start=start,
            out=Path(".benchmarks") / f"reproduction-{season}",
            progress=report_progress,
        )
        for season, start in SEASONS.items()
    ]
    header = [
        "Claim",
        "Pinball, %",
        "Clear wins, losses",
        "Probability MAE (wins)",
        "Extreme levels (wins)",
    ]
    for horizon in comparisons[0].plan.horizons:
        cases = [
            {x.label: x for x in one.entries_of(site, horizon)}
            for one in comparisons
            for site in one.sites
        ]
        rows = [
            [
                f"{ours} beats {theirs}",
                *judge([x[ours] for x in cases], [x[theirs] for x in cases]),
            ]
            for ours, theirs in CLAIMS
        ]
        show(f"{horizon.label}, {len(cases)} cases", header, rows)


if __name__ == "__main__":
    main()
