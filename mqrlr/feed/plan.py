"""The issue time of a run, and which sites have enough history to be forecast."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

from mqrlr.data.dataset import Dataset
from mqrlr.data.hours import compact, iso, to_hour
from mqrlr.data.site import Site
from mqrlr.errors import InputError
from mqrlr.evaluation.readiness import require_history
from mqrlr.execution.fingerprint import fingerprint
from mqrlr.feed.options import ForecastOptions
from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS

_SHAPING_A_RUN = {"horizon", "scenarios", "seed", "max_gap_hours", "max_age_hours", "retune_every"}


@dataclass(frozen=True, eq=False)
class FeedPlan:
    dataset: Dataset
    options: ForecastOptions
    issue_hour: int
    sites: list[Site]
    #: The sites that cannot be forecast, each with the reason.
    failures: dict[str, str]

    @property
    def model_key(self) -> str:
        """The model and its options. Defaults are left out, so a new option changes no key."""
        options = ModelOptions.within(self.options).model_dump(exclude_defaults=True)
        return fingerprint([self.options.model, sorted(options.items())])

    @property
    def run_name(self) -> str:
        """The same for the same hour, settings and past, even if the file has grown since."""
        settings = sorted(self.options.model_dump(include=_SHAPING_A_RUN).items())
        pasts = [fingerprint([x.name, x.history(self.issue_hour)]) for x in self.sites]
        key = fingerprint([self.model_key, settings, pasts, sorted(self.failures)])
        return f"{compact(self.issue_hour)}-{key[:8]}"


def plan_forecast(dataset: Dataset, options: ForecastOptions) -> FeedPlan:
    """Raises `InputError` if no site can be forecast."""
    if options.weather and not MODELS[options.model].uses_weather:
        note = f"{options.model} ignores the weather. mqr-lr-plus uses it."
        dataset = replace(dataset, notes=(*dataset.notes, note))
    issue_hour = _issue_hour(dataset, options)
    sites, failures = [], dict(dataset.failures)
    for site in dataset.sites:
        try:
            require_history(site, issue_hour, options, "Give more data, or lower --window.")
            sites.append(site)
        except InputError as error:
            failures[site.name] = str(error)
    if not sites:
        raise InputError(" ".join(list(failures.values())[-3:]))
    return FeedPlan(dataset, options, issue_hour, sites, failures)


def present_hour() -> int:
    return to_hour(datetime.now(UTC))


def _issue_hour(dataset: Dataset, options: ForecastOptions) -> int:
    data_end = max(site.end_hour for site in dataset.sites)
    if options.at is None:
        return present_hour() if options.clock == "wall" else data_end
    # A run from the future would stay the newest, and hide the real ones until then.
    if (hour := to_hour(options.at)) > max(present_hour() + 1, data_end):
        raise InputError(f"--at {iso(hour)} is in the future. Give a past hour, or leave it out.")
    return hour
