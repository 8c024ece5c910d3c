"""The issue time and the horizon of a run, and which sites can be forecast."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

from mqrlr.core.errors import InputError
from mqrlr.core.history import History
from mqrlr.core.site import Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY, HOUR
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.registry import ModelSpec, find_model
from mqrlr.prepare.dataset import Dataset
from mqrlr.prepare.sites import known_at, site_without_readings
from mqrlr.sources.database import engine_for
from mqrlr.stores.fingerprint import fingerprint
from mqrlr.stores.trained_models import TrainedFleet
from mqrlr.workflows.feed.given_model import adapted_to
from mqrlr.workflows.run_options import ForecastOptions, TrainOptions
from mqrlr.workflows.schedule import can_start, market_grid, require_history, require_room

_MORE_HISTORY = "Give more data, lower --window, or give mqr-lr-plus weather and --capacity."
_TOO_NARROW = (
    "Beyond a few hours, the intervals of mqr-lr are too narrow: it repeats a one-step fit, whose "
    "small faults add up. mqr-lr-plus is calibrated at those leads."
)


@dataclass(frozen=True, eq=False)
class FeedPlan:
    dataset: Dataset
    options: ForecastOptions
    model: ModelSpec
    #: On the market's clock.
    grid: TimeGrid
    issue: int
    #: The steps of this run, and the most that any run with these options has.
    steps: int
    most_steps: int
    #: As they were known at the issue time.
    sites: list[Site]
    #: The sites that cannot be forecast, each with the reason.
    failures: dict[str, str]
    #: The models to predict from, if the run is not to train its own.
    given: TrainedFleet | None

    @cached_property
    def histories(self) -> dict[str, History]:
        return {site.name: site.history(self.issue) for site in self.sites}

    @property
    def train_every(self) -> timedelta | None:
        return self.options.train_every or self.model.train_every

    @property
    def model_key(self) -> str:
        """The model and its options. Defaults are left out, so a new option changes no key."""
        options = ModelOptions.within(self.options).model_dump(exclude_defaults=True)
        options |= {"step": self.grid.name} if self.grid.per_hour > 1 else {}
        return fingerprint([self.model.name, sorted(options.items())])


def plan_forecast(
    dataset: Dataset, options: ForecastOptions, given: TrainedFleet | None = None
) -> FeedPlan:
    """Raises `InputError` if no site can be forecast."""
    model, grid = find_model(options.model), market_grid(dataset.grid, options)
    if dataset.weather and not model.forecaster.uses_weather:
        note = f"{model.name} ignores the weather. mqr-lr-plus uses it."
        dataset = replace(dataset, notes=(*dataset.notes, note))
    is_far = options.day_ahead or options.horizon > 4 * HOUR
    if model.name == "mqr-lr" and options.strategy == "recursive" and is_far:
        dataset = replace(dataset, notes=(*dataset.notes, _TOO_NARROW))
    if options.publish_to:
        engine_for(options.publish_to)  # A wrong address must show before any work is done.
    if options.train_every:
        grid.whole_steps(options.train_every, "--train-every")
    issue = _issue(dataset, options)
    steps = most_steps = grid.whole_steps(options.horizon, "--horizon")
    if options.day_ahead:
        stated = steps if "horizon" in options.model_fields_set else 0
        steps = max(grid.delivery(issue).stop - issue, stated)
        most_steps = max(grid.longest_day_ahead, steps)
    require_room(steps, options)

    sites, failures = [], dict(dataset.failures)
    for whole in dataset.sites:
        # A replay sees what had arrived by then, and any other run all that has arrived by now.
        site = whole.until(issue) if options.at is None else known_at(whole, issue)
        if site.end == site.first and whole.recording and whole.recording.capacity:
            site = replace(
                site_without_readings(site.name, whole.recording, site.grid),
                first=issue - 1,
                weather=whole.weather,
            )
        try:
            if given is not None:
                site = adapted_to(given, site, issue, steps, options)
            elif not can_start(site, model):
                require_history(site, issue, options, _MORE_HISTORY)
            sites.append(site)
        except InputError as error:
            failures[site.name] = str(error)
    if not sites:
        raise InputError(" ".join(list(failures.values())[-3:]))
    if given is not None:
        absent = given.models.keys() - {site.name for site in sites} - failures.keys()
        failures |= dict.fromkeys(sorted(absent), "It has a trained model, but no data.")
    return FeedPlan(dataset, options, model, grid, issue, steps, most_steps, sites, failures, given)


def plan_training(dataset: Dataset, options: TrainOptions) -> FeedPlan:
    """For a model that is kept, and so must serve runs at any time of day and across gaps."""
    stated = options.stated() | {"train_every": DAY}
    return plan_forecast(dataset, ForecastOptions.checked(stated))


def _issue(dataset: Dataset, options: ForecastOptions) -> int:
    grid = dataset.grid
    data_end = max((x.end for x in dataset.sites if x.end > x.first), default=grid.now())
    if options.at is None:
        return grid.now() if options.clock == "wall" else min(data_end, grid.now())
    # A run from the future would stay the newest, and hide the real ones until then.
    if (issue := grid.exact_index(options.at, "--at")) > grid.now() + 1:
        raise InputError(
            f"--at {grid.iso(issue)} is in the future. Give a past time, or leave it out."
        )
    return issue
