import numpy as np
import pytest
from farms import fitted, history_of, uniforms
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mqrlr.models.sarima.orders import Orders, conditional_fit, search_orders


def seasonal_series(hours):
    daily = np.r_[1, np.zeros(23), -0.6]
    shocks = np.random.default_rng(0).normal(size=hours)
    return lfilter([1], np.convolve([1, -0.7], daily), shocks)


def test_the_search_finds_the_daily_term_and_the_fit_its_size():
    series = seasonal_series(3000)
    assert search_orders(series, 24).seasonal_ar == 1
    assert conditional_fit(series, Orders(1, 0, 0, 1, 0), 24)[0] == pytest.approx(
        [0.7, 0.6], abs=0.04
    )


def test_forecasts_after_new_and_missing_hours_are_those_of_statsmodels():
    power = 25 + seasonal_series(420)
    power[[405, 418, 419]] = np.nan
    forecaster = fitted("sarima", history_of(power[:400]))
    state, orders = forecaster.state(), Orders(**forecaster.parameters)
    model = SARIMAX(
        (power[160:] - state["centre"]) / state["spread"],
        order=orders[:3],
        seasonal_order=(orders.seasonal_ar, 0, orders.seasonal_ma, 24),
    )
    theirs = model.filter([*state["coefficients"], state["variance"]]).get_forecast(30)
    ours = forecaster.predict(history_of(power), uniforms(30)).quantiles[:, [0, -1]]
    assert ours == pytest.approx(
        state["centre"] + state["spread"] * theirs.conf_int(alpha=0.1), abs=1e-4
    )
