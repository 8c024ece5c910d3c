"""One forecast of a model, with its coefficients, for the report to show."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.execution.pieces import Piece
from mqrlr.models.forecaster import Parameters, Setup
from mqrlr.models.registry import KnownModel
from mqrlr.scenarios.draws import standard_normals, stratify
from mqrlr.spec.model import ModelSpec
from mqrlr.training.train import LONGEST_TRAINED_GAP, as_fit_error

_SCENARIOS = 1000
_PATHS_SHOWN = 15


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Example:
    """Empty where the fit failed. The last four are those of `Coefficients`, if it has any."""

    quantiles: Floats = field(default_factory=_nothing)  # (steps, levels)
    paths: Floats = field(default_factory=_nothing)  # (a few, steps)
    names: list[str] = field(default_factory=list)
    levels: Floats = field(default_factory=_nothing)
    intercept: Floats = field(default_factory=_nothing)
    slopes: Floats = field(default_factory=_nothing)


@dataclass(frozen=True, eq=False)
class MakeExample(Piece[Example]):
    history: History
    model: KnownModel
    parameters: Parameters
    options: ModelSpec
    steps: int
    seed: int

    def result_from(self, stored: Any) -> Example:
        return Example(**stored)

    def run(self) -> Example:
        history = self.history
        gap = min(history.age, history.grid.steps(LONGEST_TRAINED_GAP))
        setup = Setup(self.options, history.grid, self.steps, gap)
        draws = standard_normals(self.seed, history.issue, "example", _SCENARIOS, self.steps)
        try:
            with as_fit_error():
                forecaster = self.model.create(setup, self.parameters, history.plant)
                forecaster.fit(history)
                prediction = forecaster.predict(history, stratify(draws))
        except FitError:
            return Example()
        coefficients = forecaster.coefficients(history)
        described = vars(coefficients) if coefficients else {}
        return Example(prediction.quantiles, prediction.paths[:_PATHS_SHOWN], **described)
