"""One forecast of a model, with its coefficients, for the report to show."""

from dataclasses import dataclass, field

import numpy as np

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.errors import FitError
from mqrlr.execution.pieces import Piece
from mqrlr.models.forecaster import Parameters, Setup
from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS
from mqrlr.scenarios.draws import normals, stratified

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
    model: str
    parameters: Parameters
    options: ModelOptions
    steps: int
    seed: int

    result_type = Example

    def run(self) -> Example:
        history, setup = self.history, Setup(self.options, self.steps)
        forecaster = MODELS[self.model].forecaster.create(setup, self.parameters)
        draws = normals(self.seed, history.issue_hour, "example", _SCENARIOS, self.steps)
        try:
            forecaster.fit(history)
            prediction = forecaster.predict(history, stratified(draws))
        except FitError:
            return Example()
        coefficients = forecaster.coefficients(history)
        described = vars(coefficients) if coefficients else {}
        return Example(prediction.quantiles, prediction.paths[:_PATHS_SHOWN], **described)
