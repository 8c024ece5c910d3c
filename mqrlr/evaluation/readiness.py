"""Whether a site has the history that a run needs, and if not, what is missing."""

from collections import Counter

import numpy as np

from mqrlr.data.hours import iso
from mqrlr.data.site import Site
from mqrlr.errors import InputError
from mqrlr.models.options import ModelOptions


def hours_to_train(options: ModelOptions) -> int:
    return options.window + options.lags


def require_history(site: Site, issue_hour: int, options: ModelOptions, remedy: str) -> None:
    """Raise `InputError` unless a window's span, at least half of it usable, precedes the hour."""
    span, needed = max(issue_hour - site.first_hour, 0), hours_to_train(options)
    if span < needed:
        raise InputError(
            f"{site.name!r} has {span:,} hours before {iso(issue_hour)}, and {needed:,} are "
            f"needed: a window of {options.window:,} and {options.lags} lags. {remedy}"
        )
    usable = ~np.isnan(site.power[:span])
    if usable.sum() < needed // 2:
        flags = Counter(site.flags[:span][~usable].tolist()).most_common()
        readings = site.measured[:span][~np.isnan(site.measured[:span])]
        is_constant = readings.size > 1 and np.ptp(readings) == 0
        finding = f"is constant at {readings[0]:g} MW, so it " if is_constant else ""
        raise InputError(
            f"{site.name!r} {finding}has {usable.sum():,} usable hours before {iso(issue_hour)} "
            f"({', '.join(f'{count:,} {flag}' for flag, count in flags) or 'the rest is absent'}), "
            f"and {needed // 2:,} are needed. `mqrlr inspect` shows what is wrong."
        )
