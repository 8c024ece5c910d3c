"""Other people's forecasts as covariates of the joint fit, beside MQR-LR+'s own.

The fit is of the distance from the vendor's forecast, under a LASSO: without evidence of a fault,
the forecast stands. Each band of leads has a fit on all vendors and one on each alone, so that
any may be absent.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Bools, Floats, fill_nan
from mqrlr.core.vendor import FEWEST_DAYS, LEAST_AVAILABLE, Vendor
from mqrlr.models.covariates import Columns, harmonics, hinges
from mqrlr.models.plus.band import LEAST_GAMMA, Bands, recent_rows, widen
from mqrlr.models.plus.from_weather import LEAD_MARGIN_HOURS
from mqrlr.models.samples import Samples
from mqrlr.models.trees.boosting import at_levels
from mqrlr.regression.loss import pinball_loss
from mqrlr.regression.training_set import Penalty, QuantileFit

_SHOWN, _HOURS_AROUND = (0.1, 0.5, 0.9), np.arange(-6, 7)
_KNOTS = (0.15, 0.5, 0.85)
#: The covariates that are themselves estimates of the power, beside our own forecast.
_POWERS = ("lag 1", "mean of 3 h", "mean of 7 h", "mean of 13 h", ", low", ", high")
_MOST_ROWS = 6000
#: The errors of this many days are covariates.
_RECENT_DAYS = 14

#: From samples to MQR-LR+'s quantiles without vendors.
OwnForecast = Callable[[Samples], Floats]


class Combination(NamedTuple):
    band: int
    vendors: list[str]
    #: For each: the longest lead of its own that was seen, in hours; and its quantiles' weight.
    seen: list[float]
    weights: list[float]
    uses_own: bool
    covariates: list[str]
    joint: QuantileFit
    #: Fitted apart, since the order among the levels would pull it from the vendor's forecast.
    median: QuantileFit

    def quantiles(self, values: Floats, levels: Floats) -> Floats:
        values = fill_nan(values, self.median.centre)
        joint = np.sort(self.joint.predict(values))
        moved: Floats = joint + self.median.predict(values) - joint[:, levels == 0.5]
        return moved


@dataclass(frozen=True, eq=False)
class VendorModel:
    #: By name, the levels that each had.
    levels: dict[str, list[float]]
    combinations: list[Combination]

    @classmethod
    def fit(
        cls,
        bands: Bands,
        history: History,
        reach: int,
        our_forecast: OwnForecast,
        *,
        has_weather: bool,
    ) -> Self:
        vendors, found = history.vendors, list[Combination | None]()
        subsets = [vendors, *([x] for x in vendors)] if len(vendors) > 1 else [vendors]
        for band, leads in enumerate(bands.up_to(reach)):
            uses_own = has_weather or leads[-1] <= bands.settings.own_hours * history.grid.per_hour
            found += [
                _fit(bands, band, history, x, our_forecast if uses_own else None) for x in subsets
            ]
        return cls({x.name: list(x.levels) for x in vendors}, [x for x in found if x])

    def quantiles(self, bands: Bands, samples: Samples, our_quantiles: Floats) -> Floats:
        """Ours stand where no vendor is of use."""
        our_quantiles = self._with_new_vendors(bands, samples, our_quantiles)
        total, fits = np.zeros(our_quantiles.shape), np.zeros((len(our_quantiles), 1))
        for combination, vendors, rows in self._in_use(bands, samples):
            chosen, ours = samples.take(rows), our_quantiles[rows] if combination.uses_own else None
            columns = _covariates(vendors, chosen, ours, bands.levels)
            values = np.transpose([columns[name] for name in combination.covariates])
            fitted = combination.quantiles(values, bands.levels)
            fitted = widen(fitted, bands.levels, bands.settings.vendor_widening)
            total[rows] += (1 - sum(combination.weights)) * fitted
            for vendor, weight in zip(vendors, combination.weights, strict=True):
                # Around our median, which has been drawn towards theirs already.
                theirs = _at_levels(vendor, chosen, bands.levels)
                total[rows] += weight * (theirs + (fitted - theirs)[:, bands.levels == 0.5])
            fits[rows] += 1
        return np.where(fits > 0, total / fits.clip(1), our_quantiles)

    def shortfalls(self, bands: Bands, samples: Samples) -> Iterator[Notice]:
        """A step that a vendor did not reach at this time of any recent day is not missed."""
        history, grid = samples.history, samples.grid
        used = {name: np.zeros(len(samples.lead), dtype=bool) for name in self.levels}
        for combination, _, rows in self._in_use(bands, samples):
            for name in combination.vendors:
                used[name] |= rows
        given, learned = (
            self._usable_vendors(history),
            {x for c in self.combinations for x in c.vendors},
        )
        for vendor in (x for x in history.vendors if x.name not in learned & given.keys()):
            yield _uncorrected_notice(vendor) if vendor.name in given else unused_notice(vendor)
        back, is_whole = grid.per_day * np.arange(8)[:, None], _is_whole(samples)
        for name in (x for x in self.levels if x in learned):
            is_due = is_whole.copy()
            if name in given and used[name].any():
                leads = given[name].lead_hours(grid, samples.issue - back, samples.valid - back)
                is_due &= ~np.isnan(leads).all(axis=0)
            if missed := int(np.sum(is_due & ~used[name])):
                message = f"The vendor {name!r} has no fresh forecast for {grid.spell(missed)}."
                yield Notice.warning(Code.VENDOR_MISSING, f"{message} The other inputs stand in.")
        if learned and not is_whole.all():
            message = (
                "Vendors are left out during a stated outage, which they may or may not know of."
            )
            yield Notice.info(Code.MODEL_NOTE, message)

    def state(self) -> dict[str, Any]:
        stored = [
            x._asdict() | {"joint": x.joint.state(), "median": x.median.state()}
            for x in self.combinations
        ]
        return {"levels": self.levels, "combinations": stored}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        parts = (
            x | {k: QuantileFit.from_state(x[k]) for k in ("joint", "median")}
            for x in state["combinations"]
        )
        return cls(state["levels"], [Combination(**x) for x in parts])

    def _with_new_vendors(self, bands: Bands, samples: Samples, our_quantiles: Floats) -> Floats:
        """One whose past is too short for a fit is taken at its word, beyond the next hours."""
        history, settings = samples.history, bands.settings
        learned = {name for x in self.combinations for name in x.vendors}
        if not (
            new := [x for name, x in self._usable_vendors(history).items() if name not in learned]
        ):
            return our_quantiles
        theirs = np.ma.masked_invalid([_as_given(x, samples, bands) for x in new]).mean(axis=0)
        hours = samples.lead / history.grid.per_hour
        weight = _is_whole(samples) * (1 - np.exp(-hours / settings.reading_memory_hours))
        if history.weather:  # Our own forecast is then about as good.
            weight /= 2 - np.isnan(history.weather.lead_hours(samples.issue, samples.valid))
        mixed: Floats = np.sort(our_quantiles) + weight[:, None] * np.ma.filled(
            theirs - np.sort(our_quantiles), 0.0
        )
        return mixed

    def _usable_vendors(self, history: History) -> dict[str, Vendor]:
        return {x.name: x for x in history.vendors if list(x.levels) == self.levels.get(x.name)}

    def _in_use(
        self, bands: Bands, samples: Samples
    ) -> Iterator[tuple[Combination, list[Vendor], Bools]]:
        """A sample gets the fit on all vendors if it can, and else those on each."""
        given, grid = self._usable_vendors(samples.history), samples.grid
        leads = {k: x.lead_hours(grid, samples.issue, samples.valid) for k, x in given.items()}
        last = max((x.band for x in self.combinations), default=0)
        band, is_open = bands.of(samples.lead).clip(max=last), _is_whole(samples)
        for combination in (x for x in self.combinations if given.keys() >= set(x.vendors)):
            rows = is_open & (band == combination.band)
            for name, seen in zip(combination.vendors, combination.seen, strict=True):
                rows &= leads[name] <= seen + LEAD_MARGIN_HOURS
            if len(combination.vendors) > 1:
                is_open = is_open & ~rows
            if rows.any():
                yield combination, [given[name] for name in combination.vendors], rows


def unused_notice(vendor: Vendor) -> Notice:
    return Notice.warning(
        Code.VENDOR_UNUSED,
        f"The vendor {vendor.name!r} is not used. It takes a training with {FEWEST_DAYS} days of "
        "its past forecasts, at the same levels, beside the readings.",
    )


def _uncorrected_notice(vendor: Vendor) -> Notice:
    return Notice.warning(
        Code.VENDOR_UNUSED,
        f"No fit uses the vendor {vendor.name!r} yet, so its forecast is taken as it stands. A fit "
        f"takes a training with {FEWEST_DAYS} days of its past forecasts beside the readings.",
    )


def _fit(
    bands: Bands,
    band: int,
    history: History,
    vendors: Sequence[Vendor],
    our_forecast: OwnForecast | None,
) -> Combination | None:
    grid, leads = history.grid, bands.leads[band]
    span = bands.settings.far.windows * bands.setup.options.window
    drawn = Samples.for_training(history, leads, span, bands.stride(leads))
    # A vendor that reaches only to tomorrow's end would leave most of the long leads without rows.
    known = np.max([x.first_issues(grid, drawn.valid) for x in vendors], axis=0)
    lead = np.minimum(drawn.lead, drawn.valid - known + 1).clip(leads.start)
    samples = Samples.of(history, drawn.origin + drawn.lead - lead, lead)
    theirs = np.array([x.lead_hours(grid, samples.issue, samples.valid) for x in vendors])
    is_known = ~np.isnan(theirs.sum(axis=0) + samples.last)
    if len(np.unique(samples.valid[is_known] // grid.per_day)) < FEWEST_DAYS:
        return None
    samples = samples.take(is_known)
    columns = _covariates(
        vendors, samples, our_forecast(samples) if our_forecast else None, bands.levels
    )
    names, values = list(columns), np.transpose(list(columns.values()))
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if len(complete) < 2 * len(names):
        return None
    samples, values = samples.take(complete), values[complete]
    departures = partial(_departures, bands, names, values, samples)
    joint = departures(bands.levels, bands.settings.vendor_lasso)
    median = departures(np.array([0.5]), bands.settings.vendor_median_lasso)

    def loss(quantiles: Floats) -> float:
        return float(pinball_loss(samples.target[:, None] - quantiles, bands.levels).mean()) + 1e-12

    fitted = loss(joint.predict(values))
    ratios = [loss(_at_levels(x, samples, bands.levels)) / fitted for x in vendors]
    weights = bands.settings.vendor_weight(np.array(ratios)) * [len(x.levels) > 1 for x in vendors]
    weights /= max(int(np.sum(weights > 0)), 1)
    seen = np.quantile(theirs[:, is_known], 0.99, axis=1).tolist()
    used, kept = [x.name for x in vendors], weights.round(4).tolist()
    return Combination(band, used, seen, kept, our_forecast is not None, names, joint, median)


def _departures(
    bands: Bands, names: list[str], values: Floats, samples: Samples, levels: Floats, lasso: float
) -> QuantileFit:
    """A fit whose slopes are drawn towards the mean of the vendors' forecasts, and not to zero."""
    is_forecast = np.array([name.endswith(", forecast") for name in names])
    is_power = np.array([name.endswith(_POWERS) or name.startswith("own ") for name in names])
    mean = is_forecast / is_forecast.sum()
    rows = recent_rows(samples, len(values), _MOST_ROWS)
    anchor = values[rows] @ mean
    # Each other estimate of the power counts by its distance from that mean.
    is_power |= is_forecast & (is_forecast.cumsum() > 1)
    distances = values[rows] - np.outer(anchor, is_power)
    # Half the root of the rows is the standard error of the median's gradient.
    penalty = Penalty(lasso * np.sqrt(len(rows)) / 2, LEAST_GAMMA, adaptive=False, by_level=True)
    fit = bands.fitted(distances, samples.target[rows] - anchor, penalty, levels)
    slopes = fit.slopes + np.outer(1 - fit.slopes @ is_power, mean)
    return replace(fit, slopes=slopes, centre=values.mean(axis=0), spread=values.std(axis=0))


def _covariates(
    vendors: Sequence[Vendor], samples: Samples, our_quantiles: Floats | None, levels: Floats
) -> Columns:
    columns = {"lag 1": samples.last}
    if our_quantiles is not None:
        shown = at_levels(
            our_quantiles.clip(0, samples.history.capacity), levels.tolist(), np.array(_SHOWN)
        )
        columns |= {f"own {level:.0%}": x for level, x in zip(_SHOWN, shown.T, strict=True)}
    for vendor in vendors:
        columns |= {f"{vendor.name}, {k}": x for k, x in _of_a_vendor(vendor, samples).items()}
    return columns | dict(list(harmonics(samples).items())[:4])


def _of_a_vendor(vendor: Vendor, samples: Samples) -> Columns:
    """A forecast is often right about the wind and wrong about its hour, so those around count."""
    history, grid, now = samples.history, samples.grid, len(_HOURS_AROUND) // 2
    around = vendor.median_around(grid, samples.issue, samples.valid, _HOURS_AROUND)
    forecast = around[:, now]
    columns = {"forecast": forecast, "rise over 2 h": around[:, now + 1] - around[:, now - 1]}
    for reach in (1, 3, 6):
        columns[f"mean of {2 * reach + 1} h"] = around[:, now - reach : now + reach + 1].mean(
            axis=1
        )
    columns["spread over 7 h"] = around[:, now - 3 : now + 4].std(axis=1)
    columns |= hinges("mean of 3 h", columns["mean of 3 h"] / history.capacity, _KNOTS)
    columns |= {f"forecast x {k}": forecast * x for k, x in list(harmonics(samples).items())[:2]}
    if len(vendor.levels) > 1:
        low, _, high = _at_levels(vendor, samples, np.array(_SHOWN)).T
        columns |= {"low": low, "high": high}

    first = max(int(samples.origin.min()) - _RECENT_DAYS * grid.per_day, 0)
    past, errors = history.first + np.arange(first, len(history.power)), history.power.copy()
    errors[first:] -= vendor.median(grid, past, past)
    promised = history.power - errors
    columns["last error"], columns["error before"] = np.nan_to_num(samples.recent(2, errors)).T
    for days in (1, 3, _RECENT_DAYS):
        error, level = (samples.recent_mean(days * grid.per_day, x) for x in (errors, promised))
        columns[f"mean error, {24 * days} h"] = np.nan_to_num(error)
        share = np.nan_to_num(error / (level + 0.05 * history.capacity))
        columns[f"forecast x relative error, {24 * days} h"] = forecast * share
    return columns


def _at_levels(vendor: Vendor, samples: Samples, levels: Floats) -> Floats:
    values = vendor.newest(samples.grid, samples.issue, samples.valid)
    if len(vendor.levels) == 1:
        return values.repeat(len(levels), axis=1)
    return at_levels(values, vendor.levels, levels).clip(0, samples.history.capacity)


def _as_given(vendor: Vendor, samples: Samples, bands: Bands) -> Floats:
    """A point forecast gets a usual farm's errors, which shrink towards zero and the capacity."""
    quantiles, capacity = _at_levels(vendor, samples, bands.levels), samples.history.capacity
    if len(vendor.levels) > 1:
        return quantiles
    angle = np.arcsin(np.sqrt((quantiles / capacity).clip(0, 1)))
    angle += bands.settings.usual_vendor_error * ndtri(bands.levels)
    spread: Floats = capacity * np.sin(angle.clip(0, np.pi / 2)) ** 2
    return spread


def _is_whole(samples: Samples) -> Bools:
    history, ahead = samples.history, samples.valid - samples.history.issue
    if ahead.max(initial=-1) < 0 or (plan := history.plan(int(ahead.max()) + 1)) is None:
        return np.full(len(ahead), True)
    is_whole: Bools = plan.available[ahead.clip(0)] >= LEAST_AVAILABLE * history.capacity
    return is_whole | (ahead < 0)
