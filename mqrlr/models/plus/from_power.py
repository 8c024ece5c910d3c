"""MQR-LR+ from past readings alone: the bands of leads, and a model for each."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, starmap
from typing import TypeVar

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.models import covariates
from mqrlr.models.covariates import Columns, Covariate, Samples, design_matrix, training_samples
from mqrlr.models.forecaster import Setup
from mqrlr.models.physics.kinds import physics_of
from mqrlr.models.plus.band import BandModel, Hyperparameters, widened
from mqrlr.regression.training_set import Penalty

Item = TypeVar("Item")

#: The hours ahead at which the bands end. From power alone, the last serves all later leads too.
_BAND_ENDS = (1, 2, 4, 8, 16, 28, 48)
_GROUPS: dict[str, Sequence[Covariate]] = {
    "lags": [covariates.latest_changes, covariates.last_hours, covariates.closing_readings],
    "harmonics": [covariates.harmonics_by_level, covariates.place_in_the_hour],
    "splines": [covariates.splines],
    "volatility": [covariates.volatility],
    "profile": [covariates.profile],
    "columns": [partial(covariates.measured_columns, 2)],
}
WINDOWS = 12
# The wind's own statistics drift with the seasons.
_LEARNED = Hyperparameters(WINDOWS, [3], [1, 6], half_life_windows=2.8, is_boosted=True)
#: Further out, the fit on all covariates adds only noise to the learners.
_LASSO_HOURS = 2
_LINEAR = Hyperparameters(6, [1, 3, 6], [])
#: Beside a model that has weather, these only stand in for it.
_STAND_IN = Hyperparameters(2, [2], [], most_windows=1)
#: A day ahead. It grows with the logarithm of the lead, as a change of season matters more.
_WIDENING = 0.035
_COUNTING = threading.Lock()


@dataclass(frozen=True, eq=False)
class Bands:
    """What the fits of one MQR-LR+ have in common."""

    setup: Setup
    levels: Floats
    penalty: Penalty
    counts: Counter[str]

    @property
    def leads(self) -> list[range]:
        """Within the first hour too, each band is about twice as long as the one before."""
        grid = self.setup.grid
        early = [end for end in (1, 2, 4) if 2 * end <= grid.per_hour]
        ends = [0, *early, *(hours * grid.per_hour for hours in _BAND_ENDS)]
        return list(starmap(range, pairwise(end + 1 for end in ends)))

    @property
    def uses_power(self) -> bool:
        """Whether the chosen covariates look at recent readings. Harmonics can do without."""
        return any(
            name in _GROUPS and name != "harmonics" for name in self.setup.options.covariates
        )

    def of(self, leads: Ints) -> Ints:
        """The number of each lead's band."""
        starts = [band.start for band in self.leads] if self.uses_power else [1]
        return np.searchsorted(starts, leads, side="right") - 1

    def up_to(self, reach: int) -> list[range]:
        """The bands that it takes to forecast so many steps."""
        return self.leads[: self.of(np.array([reach]))[0] + 1]

    def covariates(self, leads: range, groups: Sequence[str] = (*_GROUPS,)) -> list[Covariate]:
        chosen = self.setup.options.covariates
        own = [x for name in groups if name in chosen for x in _GROUPS[name]]
        own = [*own, partial(covariates.lead_terms, leads)] if self.uses_power else []
        clock = [covariates.harmonics, _from_the_clock] if "harmonics" in chosen or not own else []
        return own + clock

    def stride(self, leads: range) -> int:
        """Steps per training row: an hour's, or fewer for leads whose errors are brief."""
        per_hour = self.setup.grid.per_hour
        return max(per_hour // 4, 1) if leads[-1] <= per_hour else per_hour

    def estimate(
        self, names: list[str], values: Floats, samples: Samples, settings: Hyperparameters
    ) -> BandModel:
        counts: Counter[str] = Counter()
        model = BandModel.estimate(
            names, values, samples, settings, self.setup, self.levels, self.penalty, counts
        )
        with _COUNTING:
            self.counts.update(counts)
        return model


def _from_the_clock(samples: Samples) -> Columns:
    return physics_of(samples.history).from_the_clock(samples)


def each(work: Callable[[Item], BandModel], items: Sequence[Item]) -> list[BandModel]:
    """Fits share nothing, so they can run on threads."""
    from joblib import Parallel, delayed

    return list(Parallel(require="sharedmem")(delayed(work)(item) for item in items))


def fit_from_power(
    bands: Bands, history: History, reach: int, *, stands_in: bool
) -> list[BandModel]:
    """For the bands up to `reach` steps. Raises `FitError` if too few samples are complete."""
    options = bands.setup.options
    settings = _STAND_IN if stands_in else _LEARNED if "learned" in options.covariates else _LINEAR

    def fit(leads: range) -> BandModel:
        chosen, span = bands.covariates(leads), settings.windows * options.window
        values, samples = training_samples(chosen, history, leads, span, bands.stride(leads))
        names, own = design_matrix(chosen, samples.take(np.arange(1)))[0], settings
        if settings is _LEARNED and leads[-1] > _LASSO_HOURS * history.grid.per_hour:
            own = settings._replace(lasso_windows=[])
        return bands.estimate(names, values, samples, own)

    return each(fit, bands.up_to(reach))


def quantiles_from_power(bands: Bands, models: list[BandModel], samples: Samples) -> Floats:
    band, grid = bands.of(samples.lead), samples.history.grid
    if band.max() >= len(models) and samples.history.weather is None:
        raise FitError(
            f"It was trained for up to {grid.spell(bands.leads[len(models) - 1][-1])} ahead."
        )
    band = band.clip(max=len(models) - 1)  # Beside weather, the last stands in after any gap.
    quantiles = np.empty((len(band), len(bands.levels)))
    for number in np.unique(band):
        own = samples.take(band == number)
        values = design_matrix(bands.covariates(bands.leads[number]), own)[1]
        quantiles[band == number] = models[number].quantiles(values, own, bands.levels)
    hours = (samples.lead / grid.per_hour).clip(max=_BAND_ENDS[-1] + 1)
    return widened(quantiles, bands.levels, _WIDENING * np.log1p(hours) / np.log1p(24))
