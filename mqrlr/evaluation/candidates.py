"""Pieces that look at one window: which parameters to try, and their information criteria."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.errors import FitError
from mqrlr.execution.pieces import Piece
from mqrlr.models.forecaster import Parameters, Penalties, Setup
from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS


@dataclass(frozen=True)
class Candidates:
    parameters: list[Parameters]
    #: Why there are none.
    failure: str = ""


@dataclass(frozen=True, eq=False)
class FindCandidates(Piece[Candidates]):
    history: History
    model: str
    options: ModelOptions
    penalties: Penalties

    result_type = Candidates

    def run(self) -> Candidates:
        forecaster, setup = MODELS[self.model].forecaster, Setup(self.options, 1)
        try:
            return Candidates(forecaster.candidates(self.history, setup, self.penalties))
        except FitError as error:
            return Candidates([], str(error))


@dataclass(frozen=True, eq=False)
class Criteria:
    sic: Floats  # (candidates,); NaN where the model has none, or the fit failed


@dataclass(frozen=True, eq=False)
class FindCriteria(Piece[Criteria]):
    history: History
    model: str
    options: ModelOptions
    candidates: list[Parameters]
    horizon: int

    result_type = Criteria

    def run(self) -> Criteria:
        setup, sic = Setup(self.options, self.horizon), np.full(len(self.candidates), np.nan)
        for index, parameters in enumerate(self.candidates):
            with suppress(FitError):
                forecaster = MODELS[self.model].forecaster.create(setup, parameters)
                sic[index] = forecaster.sic(self.history, self.horizon)
        return Criteria(sic)


def lowest(values: Floats) -> int:
    """The index of the lowest value. Near-ties go to the first, so that rounding cannot decide."""
    values = np.where(np.isnan(values), np.inf, values)
    return int(np.isclose(values, values.min(), rtol=1e-7, atol=0).argmax())
