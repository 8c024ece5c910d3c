"""The power and the wind tested against each other, since a wrong zone shows in neither alone."""

import numpy as np

from mqrlr.core.notices import Code, Notice
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY

_SHIFTS = np.arange(-14, 15)
_SPAN = 60 * DAY
_FEWEST_HOURS = 120
#: The share of the unexplained variance that a shift must remove for a note, and to degrade runs.
_NOTABLE, _GRAVE = 0.12, 0.25


def misalignments(site: Site) -> list[Notice]:
    """One for each provider whose wind the power follows much better at a shift."""
    grid, notices = site.grid, list[Notice]()
    steps = np.arange(max(site.first, site.end - grid.steps(_SPAN)), site.end, grid.per_hour)
    if site.weather is None or len(steps) < _FEWEST_HOURS:
        return notices
    power = site.observed(steps)
    around = steps[0] + grid.per_hour * np.arange(_SHIFTS[0], len(steps) + _SHIFTS[-1])
    for runs in (x for x in site.weather.own if x.speeds):
        speed = runs.mean_over(grid, around * grid.minutes, around)[0]
        shifted = np.lib.stride_tricks.sliding_window_view(speed.clip(3, 13), len(steps))
        known = ~np.isnan(shifted).any(axis=0) & ~np.isnan(power)
        if (
            known.sum() < _FEWEST_HOURS
            or not np.ptp(shifted[:, known], axis=1).all()
            or not np.ptp(power[known])
        ):
            continue
        fit = np.corrcoef(power[known], shifted[:, known])[0, 1:].clip(0)
        best, stated = int(fit.argmax()), int(np.flatnonzero(_SHIFTS == 0)[0])
        gain = 1 - (1 - fit[best] ** 2) / max(1 - fit[stated] ** 2, 1e-9)
        if gain > _NOTABLE and fit[best] > 0.5 and best != stated:
            shift = int(_SHIFTS[best])
            told = (
                f"The power follows {runs.speeds[0]!r} much better at a shift of {abs(shift)} h, "
                f"with the wind stamped {'later' if shift > 0 else 'earlier'} (correlation "
                f"{fit[best]:.2f}, not {fit[stated]:.2f}). Check --timezone, "
                "--weather-timezone and --stamp."
            )
            notice = Notice.warning if gain > _GRAVE else Notice.info
            notices.append(notice(Code.WEATHER_SHIFTED, told, site.name))
    return notices
