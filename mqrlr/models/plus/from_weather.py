"""MQR-LR+ from weather: the farm's curve, corrected by its last readings and calibrated by lead.

Up to two days after the last reading, each band of leads has a fit on the curve's forecast, its
recent errors and the power. Further out only the weather's own lead matters, and has its own bands.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Bools, Floats, fill_nan
from mqrlr.models.covariates import Columns, columns_of, of_the_origin, rows_of
from mqrlr.models.physics.wind import LEARNED_HOURS
from mqrlr.models.plus.band import BandModel, Bands, each, widen
from mqrlr.models.plus.curve import BOOSTED, EXPECTED, LEAD, TRUST, Curve, recent_errors
from mqrlr.models.samples import Samples, by_row, join_columns, rows_by_site
from mqrlr.models.trees.learner import is_after_training
from mqrlr.models.weather.imputer import WeatherImputer
from mqrlr.models.weather.widening import CLIMATE_LEVELS, skill_left, towards_climatology

#: A lead this little beyond those of training counts as seen.
LEAD_MARGIN_HOURS = 6

_WEATHER_LEADS = (-1, 24, 48, 72, 108, 156, 216, 288, 400)
_HOURS_BETWEEN_RUNS = 12
_FEWEST_ROWS = 100
_AGE = "lead of the weather, squared"


@dataclass(frozen=True, eq=False)
class WeatherModel:
    curve: Curve
    #: By band of leads, as far as there was weather to learn from.
    with_power: list[BandModel]
    #: The longest lead of the weather that each has seen, in hours.
    seen_with_power: list[float]
    #: By band of the weather's lead, with the mean lead of each.
    alone: list[BandModel]
    centres: list[float]
    seen_alone: float
    climate: Floats

    @classmethod
    def fit(cls, bands: Bands, history: History, imputer: WeatherImputer, reach: int) -> Self:
        """Raises `FitError` if past weather forecasts are too few."""
        options, grid, settings = bands.setup.options, history.grid, bands.settings
        curve = Curve.fit(bands, history, imputer)

        reached = bands.up_to(reach) if bands.uses_power else []
        near = settings.near_hours * grid.per_hour if "learned" in options.covariates else 0
        plans = [(x, settings.near if x[-1] <= near else settings.far) for x in reached]
        by_weather = _bands_of_the_weather(history, reach)
        plans += [(leads, settings.far) for leads in by_weather.values()]
        parts = [
            Samples.for_training(history, x, chosen.windows * options.window, bands.stride(x))
            for x, chosen in plans
        ]
        first = history.window_start(settings.far.windows * options.window)
        forecasts, errors = curve.with_errors(parts, first)
        rows = list(zip(parts, forecasts, strict=True))

        jobs, seen, centres, seen_alone = [], [], list[float](), 0.0
        for (leads, chosen), (samples, weather) in zip(plans[: len(reached)], rows, strict=False):
            with_errors = weather | recent_errors(errors, samples)
            readings = _of_the_readings(bands, samples) if _is_near(bands, leads) else {}
            names, values = _with_power(bands, leads, samples, with_errors, readings)
            complete = np.flatnonzero(~np.isnan(values).any(axis=1))
            if len(complete) < max(_FEWEST_ROWS, 2 * len(names)):
                break
            jobs.append((names, values[complete], samples.take(complete), chosen))
            seen.append(float(np.quantile(weather[LEAD][complete], 0.99)))
        for (low, high), (samples, weather) in zip(by_weather, rows[len(reached) :], strict=True):
            in_range = (weather[LEAD] > low) & (weather[LEAD] <= high) & (weather[TRUST] == 1)
            if in_range.sum() >= _FEWEST_ROWS and (seen_alone or not centres):
                names, values = _as_matrix(_of_the_curve(weather))
                jobs.append((names, values[in_range], samples.take(in_range), settings.far))
                centres.append(float(weather[LEAD][in_range].mean()))
                seen_alone = float(weather[LEAD][in_range].max())
        if not centres:
            raise FitError("Past weather forecasts are too few to learn from.")
        models = each(lambda job: bands.estimate(*job), jobs)
        climate = np.nanquantile(history.window(12 * options.window), CLIMATE_LEVELS)
        return cls(
            curve, models[: len(seen)], seen, models[len(seen) :], centres, seen_alone, climate
        )

    def state(self) -> dict[str, Any]:
        models = {
            name: [x.state() for x in getattr(self, name)] for name in ("with_power", "alone")
        }
        return vars(self) | models | {"curve": self.curve.state()}

    @classmethod
    def from_state(cls, imputer: WeatherImputer, state: dict[str, Any]) -> Self:
        models: dict[str, Any] = {
            x: list(map(BandModel.from_state, state[x])) for x in ("with_power", "alone")
        }
        models["curve"] = Curve.from_state(imputer, state["curve"])
        return cls(**state | models)

    def without_power(self, weather: Columns, levels: Floats) -> Floats:
        """Between two bands' mean leads, their quantiles are interpolated."""
        values, lead = _as_matrix(_of_the_curve(weather))[1], weather[LEAD]
        quantiles = np.zeros((len(lead), len(levels)))
        for model, corner in zip(self.alone, np.eye(len(self.alone)), strict=True):
            fitted = model.fit.predict(fill_nan(values, model.fit.centre))
            quantiles += np.interp(lead, self.centres, corner)[:, None] * fitted
        if (beyond := lead > self.seen_alone).any():
            skill = skill_left(lead[beyond], (self.centres[-1] + self.seen_alone) / 2)
            quantiles[beyond] = towards_climatology(quantiles[beyond], levels, self.climate, skill)
        return quantiles


def quantiles_from_weather(
    bands: Bands, models: Sequence[WeatherModel], samples: Samples
) -> tuple[Floats, Floats]:
    """(samples, levels), and the weight that each deserves beside one from power.

    There is one of the `models` for each site.
    """
    levels, site = bands.levels, samples.site
    band = np.where(samples.lead < bands.leads[-1].stop, bands.of(samples.lead), len(bands.leads))
    is_alone = (band >= len(models[0].with_power)) | (samples.origin < 0)  # That is, no readings.
    weather, errors = _from_the_curves(models, samples, is_alone)
    boosted = np.transpose([weather.pop(name) for name in BOOSTED if name in weather])
    quantiles, weight = np.zeros((len(samples.lead), len(levels))), weather[TRUST].copy()
    has_both = ~is_alone & (weight > 0)
    if (numbers := np.unique(band[has_both])).size:
        with_errors = weather | recent_errors(errors, samples)
        readings = _of_the_readings(bands, samples)
    for number in numbers:
        selected, leads = np.flatnonzero((band == number) & has_both), bands.leads[number]
        columns, chosen = rows_of(with_errors, selected), samples.take(selected)
        fits = [x.with_power[number] for x in models]
        seen = by_row([x.seen_with_power[number] for x in models], chosen.site)
        learned = columns | {LEAD: columns[LEAD].clip(_shortest_leads(fits)[chosen.site], seen)}
        of_band = rows_of(readings, selected) if _is_near(bands, leads) else {}
        values = _with_power(bands, leads, chosen, learned, of_band)[1]
        quantiles[selected] = bands.quantiles(fits, values, chosen)
        weight[selected] *= skill_left(columns[LEAD], seen + LEAD_MARGIN_HOURS) ** 2
    alone = np.flatnonzero(is_alone & (weight > 0))
    for number, rows in rows_by_site(site[alone]):
        quantiles[alone[rows]] = models[number].without_power(rows_of(weather, alone[rows]), levels)
    # As the weather's skill fades, so does a fit's own error beside the spread.
    fading = skill_left(fill_nan(weather[LEAD]), LEARNED_HOURS + LEAD_MARGIN_HOURS) ** 2
    quantiles = widen(quantiles, levels, bands.settings.fit_widening * fading)
    if boosted.size:
        technology = bands.settings.of(samples.histories[0])
        share = technology.boosted_weight(samples.lead / samples.grid.per_hour)
        is_new = is_after_training([x.curve.learner for x in models], samples)
        share *= fading * (weight > 0) * is_new
        boosted = samples.capacity[:, None] * bands.of_the_boosted(fill_nan(boosted))
        quantiles = np.sort(quantiles) + share[:, None] * (boosted - np.sort(quantiles))
    return quantiles, weight


def _from_the_curves(
    models: Sequence[WeatherModel], samples: Samples, is_alone: Bools
) -> tuple[Columns, Floats]:
    """Site by site, since each has its own weather, and its own trees for hundreds of hours."""
    forecasts, errors = [], []
    for site, rows, own in samples.by_site():
        first = None if is_alone[rows].all() else int(own.origin.min())
        (forecast,), of_site = models[site].curve.with_errors([own], first, with_boosted=True)
        forecasts.append(forecast)
        errors.append(of_site)
    return join_columns(forecasts), np.concatenate(errors)


def _bands_of_the_weather(history: History, reach: int) -> dict[tuple[int, int], range]:
    """For each span of the weather's own lead in hours, the steps ahead at which it comes up."""
    assert history.weather is not None
    per_hour = history.grid.per_hour
    longest = min(history.weather.longest_lead, reach / per_hour + 48)
    # The weather's lead exceeds ours by the age of its run, which is old when it arrives.
    age = _HOURS_BETWEEN_RUNS + round(history.weather.usual_delay)
    return {
        (low, high): range(max(low - age, 0) * per_hour + 1, high * per_hour + 1)
        for low, high in pairwise(_WEATHER_LEADS)
        if low < longest
    }


def _of_the_curve(weather: Columns) -> Columns:
    return {name: x for name, x in weather.items() if name not in (LEAD, TRUST)}


def _shortest_leads(models: Sequence[BandModel]) -> Floats:
    """Of the weather, that each fit can speak for. An archive may hold a single lead for a band."""
    age = models[0].names.index(_AGE)
    return np.sqrt([max(x.fit.centre[age] - 3 * x.fit.spread[age], 0) for x in models])


def _is_near(bands: Bands, leads: range) -> bool:
    return leads[-1] <= bands.settings.near_hours * bands.setup.grid.per_hour


def _of_the_readings(bands: Bands, samples: Samples) -> Columns:
    """The near bands' covariates that ignore the lead, so that all of them can share these."""
    chosen = bands.in_groups(("lags", "splines", "volatility", "columns"))
    return of_the_origin(partial(columns_of, chosen))(samples)


def _with_power(
    bands: Bands, leads: range, samples: Samples, weather: Columns, readings: Columns
) -> tuple[list[str], Floats]:
    """`weather` has the curve's forecast, and its recent errors.

    An older run promises less, so its lead scales the forecast's distance from the middle.
    """
    capacity, expected = samples.capacity, weather[EXPECTED]
    age = weather[LEAD] ** 2
    columns = _of_the_curve(weather)
    columns |= {_AGE: age, "that x its forecast": age * (expected - 0.3)}
    columns["weekly error x forecast"] = weather["mean error, 168 h"] * expected
    columns["forecast plus last error"] = (expected + weather["last error"]).clip(0, 1)
    if _is_near(bands, leads):
        columns["forecast less lag 1"] = expected - samples.last / capacity
        columns |= readings | columns_of(bands.of_the_leads(leads), samples)
    else:
        columns["lag 1"] = samples.last
        nearness = np.log(leads.stop / samples.lead)
        columns["nearness x last error"] = nearness * weather["last error"]
    return _as_matrix(columns)


def _as_matrix(columns: Columns) -> tuple[list[str], Floats]:
    return list(columns), np.transpose(list(columns.values()))
