"""The feed's check on itself: recent runs against what has been observed since."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtr

from mqrlr.arrays import Floats
from mqrlr.data.site import Site
from mqrlr.evaluation import scores

VERIFIED_HOURS = 168
COLUMNS = ["site", "horizon", "n", "pinball", "interval", "coverage", "calibrated"]

_HORIZONS = (1, 4, 12, 24, 48)
# Strict, because it is tested every hour at every site, and a false alarm wakes someone.
_ALARM_PROBABILITY = 1e-4


@dataclass(frozen=True, eq=False)
class PastRun:
    issue_hour: int
    levels: Floats
    quantiles: Mapping[str, Floats]  # By site, (steps, levels).


def verify(
    runs: Iterable[PastRun], sites: Sequence[Site], issue_hour: int, levels: Floats
) -> pd.DataFrame:
    """Pinball loss and the central interval's coverage, over the `runs` that share `levels`."""
    cases: dict[tuple[str, int], dict[int, Floats]] = defaultdict(dict)
    for run in runs:
        if np.array_equal(run.levels, levels):
            for name, quantiles in run.quantiles.items():
                for horizon in _HORIZONS:
                    if horizon <= min(len(quantiles), issue_hour - run.issue_hour):
                        cases[name, horizon][run.issue_hour + horizon - 1] = quantiles[horizon - 1]
    rows = [
        _verify(site, horizon, by_hour, levels)
        for site in sites
        for horizon in _HORIZONS
        if (by_hour := cases.get((site.name, horizon)))
    ]
    return pd.DataFrame([row for row in rows if row], columns=COLUMNS)


def _verify(site: Site, horizon: int, by_hour: dict[int, Floats], levels: Floats) -> list[object]:
    observed, quantiles = site.observed(np.array(list(by_hour))), np.array(list(by_hour.values()))
    if not (hours := int(np.count_nonzero(~np.isnan(observed)))):
        return []
    lower, upper = scores.central_interval(levels)
    below = scores.share_below_with_ties(observed, quantiles, levels)
    nominal, coverage = levels[upper] - levels[lower], below[upper] - below[lower]
    # Forecasts several hours ahead overlap, so they hold fewer independent cases.
    independent = max(hours // horizon, 1)
    at_most = bdtr(np.arange(independent + 1), independent, nominal)
    fewest, most = np.searchsorted(at_most, [_ALARM_PROBABILITY, 1 - _ALARM_PROBABILITY])
    calibrated = bool(fewest <= round(coverage * independent) <= most)
    loss = float(np.nanmean(scores.pinball(observed, quantiles, levels)))
    return [site.name, horizon, hours, loss, round(100 * nominal, 6), 100 * coverage, calibrated]
