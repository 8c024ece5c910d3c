import numpy as np
import pandas as pd
import pytest
from farms import farm, site_of

from mqrlr.core.numerics.arrays import quantiles_of
from mqrlr.models.covariates import known_mean
from mqrlr.models.samples import Samples

SERIES = pd.Series(np.random.default_rng(0).random(300)).mask(
    lambda x: (x < 0.2) | (x.index // 20 == 5)
)


@pytest.mark.parametrize("first", [-2, 150])
def test_a_recent_mean_passes_over_gaps_and_ends_at_its_origin(first):
    site, origins = site_of(farm(len(SERIES))), np.arange(first, len(SERIES))
    samples = Samples.of(site.history(site.end), origins, np.ones_like(origins))
    expected = SERIES.rolling(7, min_periods=1).mean().reindex(origins).to_numpy()
    assert samples.recent_mean(7, SERIES.to_numpy()) == pytest.approx(expected, nan_ok=True)
    table = samples.recent(7, SERIES.to_numpy())
    assert known_mean(table, -1.0) == pytest.approx(np.nan_to_num(expected, nan=-1.0))


def test_quantiles_of_a_series_with_gaps_are_numpys():
    levels = np.array([0, 0.013, 0.5, 0.95, 1])
    assert quantiles_of(SERIES.to_numpy(), levels) == pytest.approx(np.nanquantile(SERIES, levels))
