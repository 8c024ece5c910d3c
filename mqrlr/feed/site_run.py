"""One site's forecast for one hour, and the rules by which it degrades."""

from collections.abc import Iterator
from dataclasses import dataclass

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.data.hours import iso
from mqrlr.errors import FitError
from mqrlr.execution.pieces import Piece
from mqrlr.feed.memory import StoredModel
from mqrlr.models.forecaster import Parameters, Prediction, Setup, is_constant
from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS


@dataclass(frozen=True, eq=False)
class Outcome:
    #: None if nothing honest can be said.
    prediction: Prediction | None
    #: Why it is degraded or absent; empty if all is well.
    reasons: list[str]
    model: str
    parameters: Parameters
    counts: dict[str, int]
    #: The fit to remember, if the model asked for gave one.
    fitted: StoredModel | None = None


@dataclass(frozen=True, eq=False)
class SiteRun(Piece[Outcome]):
    history: History
    #: The flags of the hours since the last usable one.
    gap_cause: str
    model: str
    parameters: Parameters | None
    last_good: StoredModel | None
    options: ModelOptions
    max_gap_hours: int
    max_age_hours: int
    uniforms: Floats

    def run(self) -> Outcome:
        history, setup = self.history, Setup(self.options, self.uniforms.shape[1])
        reasons, failed_fits = [], 0
        if history.age:
            ended = iso(history.issue_hour - history.age)
            reasons.append(
                f"No usable data for {history.age:,} h, since {ended} ({self.gap_cause})."
            )
        if is_constant(history, self.options.window):
            reasons.append("The series is constant.")
        for model, parameters, stored, explanation in self._resorts(setup):
            forecaster = MODELS[model].forecaster.create(setup, parameters)
            try:
                if stored is None:
                    forecaster.fit(history)
                else:
                    forecaster.restore(stored.state)
                prediction = forecaster.predict(history, self.uniforms)
            except FitError as error:
                reasons.append(f"{model} failed: {error}")
                failed_fits += 1
                continue
            fitted = None
            if model == self.model and stored is None:
                fitted = StoredModel(history.issue_hour, parameters, forecaster.state())
            reasons += [*filter(None, [explanation]), *prediction.shortfalls]
            counts = {**forecaster.counts, "failed_fits": failed_fits}
            return Outcome(prediction, reasons, model, parameters, counts, fitted)
        if not failed_fits:
            reasons.append(
                f"That is past the limit of {self.max_age_hours} h (--max-age-hours). Bring the "
                "data up to date, or forecast from its end with --clock data or --at."
            )
        return Outcome(None, reasons, self.model, {}, {"failed_fits": failed_fits})

    def _resorts(self, setup: Setup) -> Iterator[tuple[str, Parameters, StoredModel | None, str]]:
        """What to try, best first: a model, its parameters, a stored fit, and what to tell."""
        age = self.history.age
        has_weather = MODELS[self.model].forecaster.rests_on_weather(self.history, setup)
        if age <= self.max_gap_hours or has_weather:
            if self.parameters is not None:
                across = "weather forecasts carry" if has_weather else "model simulates across"
                yield self.model, self.parameters, None, f"The {across} the gap." if age else ""
            if stored := self.last_good:
                told = f"The last good fit, of {iso(stored.hour)}, stands in."
                yield self.model, stored.parameters, stored, told
        if age <= self.max_gap_hours:
            yield "persistence", {}, None, f"{self.model} has no fit, so persistence stands in."
        if age <= max(self.max_age_hours, self.max_gap_hours):
            yield "climatology", {}, None, "Climatology stands in."
