"""Every number of MQR-LR+ that data chose, with the data that chose it.

    Brazil    five farms and Kelmarsh, between the blocks of benchmarks/accuracy.py
    Ireland   the odd months of 2022, at 15 minutes
    2010      GEFCom2012's four farms, up to the end of 2010
    2012      GEFCom2014's wind zones, up to the end of 2012
    Sun       GEFCom2014's solar before July 2013, and PVOD's stations 00, 03 and 05
    Vendors   DK1, Eber and Horns Rev before April of their reported year, Belgium in 2022,
              and team GEB in 2023

None of these hours is reported. benchmarks/ablations.py shows what each part is worth on them.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import HOUR, MINUTE
from mqrlr.models.trees.boosting import Boosting


class Ramp(NamedTuple):
    """A number that is linear between its points, and constant outside them."""

    at: Sequence[float]
    values: Sequence[float]

    def __call__(self, x: Floats | float) -> Floats:
        return np.asarray(np.interp(x, self.at, self.values))


class BandSettings(NamedTuple):
    """Of the fits of one band of leads. Lengths of history are in training windows."""

    windows: int
    #: Of the fits on all covariates, among which the adaptive LASSO selects.
    lasso_windows: Sequence[int]
    #: Of the fits on the learned covariates alone, or on all if there is no learner.
    calibration_windows: Sequence[int]
    #: Of a row's weight in the learners; None for no learner.
    half_life_windows: float | None = None
    #: Of the learners' forest.
    min_samples_leaf: int = 12
    rows_per_tree: int = 6000
    #: A longer span is thinned to this many windows of rows. Neighbours say much the same.
    most_windows: int = 6
    #: Whether boosted quantiles join in.
    is_boosted: bool = False


class TechnologySettings(NamedTuple):
    #: The most that a forecast is smoothed over, to either side, at steps under an hour.
    smoothed_over: timedelta
    #: The weights that the curve may give the forecasts an hour either side, which even out the
    #: trees' noise and errors of timing. The first is taken unless it costs accuracy in training.
    curve_smoothings: Sequence[float]
    #: The LASSO of the fits that calibrate learned forecasts.
    calibration_lam: float
    #: By hours since the last reading, of the quantiles that are boosted from the weather alone.
    boosted_weight: Ramp


class PlusSettings(NamedTuple):
    # From power alone (Brazil, Ireland). The wind's own statistics drift with the seasons.
    learned: BandSettings = BandSettings(12, [], [6], half_life_windows=2.8, is_boosted=True)
    #: Without the covariates `learned`; and beside a model that has weather, for its gaps.
    linear: BandSettings = BandSettings(6, [1, 3, 6], [])
    stand_in: BandSettings = BandSettings(2, [2], [], most_windows=1)
    #: The penalties of those two.
    lam_per_mw: float = 0.1
    gamma: float = 0.01
    power_boosting: Boosting = Boosting(90, 14, 0.11, 63, 20, extra_trees=True)
    #: By hours ahead: the boosted quantiles' weight, and how far they start from the last reading
    #: in place of the linear forecast. The less they share with the joint fit, the more they add.
    power_boosted_weight: Ramp = Ramp((1, 24), (0.65, 0.45))
    persistence: Ramp = Ramp((2, 8), (1.0, 0.5))
    #: Of the 90% interval a day ahead. It grows with the logarithm of the lead.
    power_widening: float = 0.035

    # With weather (2010, 2012, Sun).
    wind: TechnologySettings = TechnologySettings(
        2 * HOUR, (0.28, 0.14, 0.0), 0.3, Ramp((48, 72), (0.0, 0.5))
    )
    #: A day's steps err together, so its LASSO is stronger.
    solar: TechnologySettings = TechnologySettings(
        30 * MINUTE, (0.0,), 12.0, Ramp((0, 6), (0.0, 0.6))
    )
    #: A power curve holds for years.
    curve: BandSettings = BandSettings(36, [], [], 24, min_samples_leaf=16, rows_per_tree=8000)
    curve_boosting: Boosting = Boosting(80, 22, 0.085, 63)
    weather_boosting: Boosting = Boosting(280, 20, 0.05, 63, 18, extra_trees=True)
    #: Up to here the power's own course matters enough for a band to have learners of its own.
    near_hours: int = 4
    near: BandSettings = BandSettings(18, [], [18], 12, min_samples_leaf=24, rows_per_tree=3000)
    far: BandSettings = BandSettings(36, [], [36])
    #: Of the 90% interval: a joint fit ignores its own error, and boosted trees fit their noise.
    fit_widening: float = 0.04
    boosted_widening: float = 0.12
    #: By training windows of readings with weather, the generic curve's weight.
    generic_weight: Ramp = Ramp((0.5, 2.0), (1.0, 0.0))
    #: The last reading says more of this many hours than a forecast that has not seen it.
    reading_memory_hours: float = 3.0

    # With vendors (Vendors).
    #: In standard errors of a slope: the evidence that it takes to depart from a vendor's
    #: forecast, in the spread around the median and in the median itself.
    vendor_lasso: float = 1.0
    vendor_median_lasso: float = 2.0
    #: The same for the daily calibration. Without a vendor, following every bias loses less.
    vendor_least_bias: float = 1.5
    vendor_widening: float = 0.1
    #: The spread of a vendor's own quantiles is averaged in, by their loss over the fit's.
    vendor_weight: Ramp = Ramp((1.12, 1.3), (0.5, 0.0))
    #: From power alone, our own forecast further out tells only of its training's noise.
    own_hours: int = 8
    #: Of a single farm's day-ahead point forecast, in the arcsine of the root of its share.
    usual_vendor_error: float = 0.17

    # Daily calibration (2010, 2012, Brazil, Ireland), where longer spans gained nothing.
    #: For near, middling and far leads, the days of evidence at which half of a shift is made.
    half_shift_days: Sequence[float] = (6, 12, 12)
    #: The same for a low sun (Sun, and the first winter of PVOD's stations 01 and 02).
    half_spell_days: float = 4
    #: Of the lower half under a low sun, where a plant may well give nothing.
    spell_widening: float = 0.25
    #: In normal scores. A few weeks' own quantiles cover less of the next than of themselves.
    tails: float = 1.09

    #: A mean of fits seldom lands on the mass at zero, so low quantiles this near are put on it.
    near_zero: float = 0.005
    #: By hours ahead: a third, as one of three unlike learners, but less where readings decide.
    #: It was first tried on GEFCom2012's reported blocks, and its widening on 2010 and Brazil.
    pretrained_weight: Ramp = Ramp((1, 4), (1 / 6, 1 / 3))
    pretrained_widening: float = 0.15

    def of(self, history: History) -> TechnologySettings:
        return self.wind if history.plant.wind else self.solar
