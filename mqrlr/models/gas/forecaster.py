"""The GAS Beta and GAS Weibull forecasters, on power as a share of the capacity."""

from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, ClassVar

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.paths import empirical_quantiles
from mqrlr.models.forecaster import (
    Forecaster,
    Parameters,
    Penalties,
    Prediction,
    Setup,
    gap_to_simulate,
    varying_window,
)
from mqrlr.models.gas import recursion as gas
from mqrlr.models.gas.densities import inverse_distribution
from mqrlr.scenarios.draws import preceded_by_gap
from mqrlr.scenarios.quantile_function import repair, within_bounds

#: Neither density admits an exact zero, nor Beta exact capacity. Shares are moved inside this.
SUPPORT = (0.005, 0.995)

# With and without Fisher scaling. Unlimited, one surprise can throw the filter into wild swings
# that no training step showed: its loss then reached several times that of persistence.
_SCORE_LIMITS = {True: 1.0, False: 6.0}
# Shares are rounded so that one farm in two units takes the same path to the optimum.
_DECIMALS = 9


def _choose_structure(forms: tuple[str, ...], shares: Floats, day: int) -> Parameters:
    """Each form and scaling with one lag, then with more; the lowest AIC wins."""
    fits: dict[gas.Structure, Floats] = {}
    for form, inverse_fisher in product(forms, (True, False)):
        simple = gas.Structure(form, inverse_fisher, day, score_limit=_SCORE_LIMITS[inverse_fisher])
        with suppress(FitError):
            fits[simple] = gas.maximise_likelihood(simple, shares, gas.cold_starts(simple, shares))
    if not fits:
        raise FitError("No GAS structure has a finite likelihood on this window.")

    def aic(structure: gas.Structure) -> float:
        return 2 * len(fits[structure]) - 2 * gas.log_likelihood(structure, fits[structure], shares)

    richer_lags = (1, 2), (1, 2, day), (1, 2, day, day + 1)
    for simple, lags in product(sorted(fits, key=aic)[:2], richer_lags):
        richer = replace(simple, score_lags=lags)
        fits[richer] = gas.maximise_likelihood(
            richer, shares, [gas.add_daily_term(fits[simple], richer)]
        )
    best = min(fits, key=aic)
    return {
        "form": best.form,
        "inverse_fisher": best.inverse_fisher,
        "score_lags": list(best.score_lags),
        "score_limit": best.score_limit,
        "start": fits[best].tolist(),
    }


class _Gas(Forecaster):
    """One-step quantiles come from the density, later ones from simulating the recursion."""

    forms: ClassVar[tuple[str, ...]]

    def __init__(self, setup: Setup, parameters: Parameters) -> None:
        super().__init__(setup, parameters)
        self._structure = gas.Structure(
            parameters["form"],
            parameters["inverse_fisher"],
            setup.grid.per_day,
            tuple(parameters["score_lags"]),
            parameters["score_limit"],
        )
        self._free = np.array(parameters["start"])

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        power = varying_window(history, setup.options.window)
        return [_choose_structure(cls.forms, _shares(power, history.capacity), setup.grid.per_day)]

    def fit(self, history: History) -> None:
        shares = _shares(varying_window(history, self.setup.options.window), history.capacity)
        starts = [self._free, gas.cold_starts(self._structure, shares)[1]]
        self._free = gas.maximise_likelihood(self._structure, shares, starts, self.counts)
        # The filter goes on from where the fit started it. It need not forget another start.
        self._first = history.issue - len(shares)

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        recursion, levels = gas.unpack_coefficients(self._structure, self._free), self.setup.levels
        start, capacity = max(self._first - history.first, 0), history.capacity
        shares = _shares(history.power[start : len(history.power) - history.age], capacity)
        gap = gap_to_simulate(history)
        paths = gas.simulate(recursion, shares, preceded_by_gap(uniforms, gap), SUPPORT)[:, gap:]
        quantiles = empirical_quantiles(paths.clip(max=2.0), levels)
        if gap == 0:
            first, second = gas.next_parameters(recursion, shares)
            quantiles[0] = inverse_distribution(recursion.form, first, second, levels)
        if np.isnan(paths).any():
            raise FitError("The GAS recursion diverged.")
        return Prediction(
            repair(capacity * quantiles, capacity, self.counts),
            within_bounds(capacity * paths.clip(max=1.0), capacity),
        )

    def state(self) -> dict[str, Any]:
        return {"coefficients": self._free, "first": self._first}

    def restore(self, state: dict[str, Any]) -> None:
        self._free, self._first = np.array(state["coefficients"]), state["first"]


class GasBeta(_Gas):
    forms = ("beta-mean", "beta-shapes")


class GasWeibull(_Gas):
    forms = ("weibull",)


def _shares(power: Floats, capacity: float) -> Floats:
    return (power / capacity).round(_DECIMALS).clip(*SUPPORT)
