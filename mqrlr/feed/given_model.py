"""Forecasting from a model that was trained apart: its settings, and whether it suits the data."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.in_memory import has_lost_a_frame, with_frames_of
from mqrlr.core.plant import from_entry
from mqrlr.core.site import Site
from mqrlr.core.text.names import list_names
from mqrlr.core.trained_model import TrainedModel
from mqrlr.data.dataset import Dataset
from mqrlr.data.per_site import binding_key, lists_by_name
from mqrlr.feed.model_files import TrainedFleet
from mqrlr.feed.model_store import given_settings
from mqrlr.models.forecaster import Setup
from mqrlr.models.registry import find_model
from mqrlr.options import ForecastOptions
from mqrlr.spec.model import ModelSpec
from mqrlr.spec.options import Tag
from mqrlr.spec.portfolio import Portfolio
from mqrlr.training.timing import can_start
from mqrlr.training.train import restore_forecaster

_FIXED = {*ModelSpec.settings(), *ForecastOptions.tagged(Tag.FIXED)}
_INHERITED = {*_FIXED, *Portfolio.settings(), *ForecastOptions.tagged(Tag.KEPT)} - {"data"}
# An inferred capacity grows as a young farm shows its range. A stated one should not move at all.
_INFERRED_CAPACITY_RATIO, _STATED_CAPACITY_RATIO = 1.5, 1.01


def settings_to_store(options: ForecastOptions, dataset: Dataset) -> dict[str, Any]:
    """Defaults that shape a model are spelled out, since a later release may have others."""
    reading = dataset.options.dump(_INHERITED, mode="json", exclude_defaults=True)
    stated = options.dump(_INHERITED, mode="json", exclude_unset=True)
    fixed = options.dump(_FIXED, mode="json")
    settings = reading | stated | fixed | {"step": dataset.grid.name}
    settings = with_frames_of([dataset.options, options], settings)
    return lists_by_name(settings, lambda *key: dataset.bindings.get(binding_key(*key), []))


def with_given_settings(
    options: ForecastOptions, given: TrainedFleet | None = None, *, is_read: bool = False
) -> ForecastOptions:
    """The options, completed by those of the model in --trained, or `given`.

    Data that `is_read` already takes no options for reading.
    """
    if options.trained is not None:
        settings = given_settings(Path(options.trained))
    elif given is not None:
        settings = given.settings
    else:
        return options
    _require_agreement(options, settings)
    reading = Portfolio.settings().keys() - {"step"} if is_read else set()
    inherited = {name: x for name, x in settings.items() if name not in reading}
    completed = inherited | options.stated()
    if lost := [name for name, value in completed.items() if has_lost_a_frame(value)]:
        raise InputError(
            f"The model was trained with a data frame in `{lost[0]}`, which is not saved with it. "
            f"Give `{lost[0]}` again."
        )
    return ForecastOptions.checked(completed)


def adapted_to(
    given: TrainedFleet, site: Site, issue: int, steps: int, options: ForecastOptions
) -> Site:
    """The site with just the inputs that its model knows. Raises `InputError` if none suits."""
    if (trained := given.models.get(site.name)) is None:
        raise InputError(
            f"The trained model is for {list_names(given.models)}, not for the site {site.name!r}. "
            "Check --column, or train one for this site."
        )
    if not can_start(site, find_model(trained.model)) and not site.history(issue).usable.size:
        raise InputError(f"{site.name!r} has no usable reading before {site.grid.iso(issue)}.")
    if (technology := from_entry(trained.plant).technology) != site.plant.technology:
        raise InputError(
            f"The model of {site.name!r} was trained for --technology {technology}, not "
            f"{site.plant.technology}. Train again."
        )
    if not suits(trained, site, capacity := site.capacity_at(issue)):
        raise InputError(
            f"The model of {site.name!r} was trained for a capacity of {trained.capacity:.6g} MW, "
            f"and this site has {capacity:.6g}. Check --capacity, or train again."
        )
    setup = Setup(options.fitting, site.grid, trained.horizon)
    model = find_model(trained.model)
    if steps > trained.horizon and not restore_forecaster(trained, model, setup).reaches(steps):
        raise InputError(
            f"The model of {site.name!r} was trained for {site.grid.spell(trained.horizon)} ahead, "
            f"not {site.grid.spell(steps)}. Train it with this --horizon or --day-ahead."
        )
    # What is absent now degrades the run, as a gap in it would.
    blank = np.full(len(site.power), np.nan)
    columns = {name: site.columns.get(name, blank) for name in trained.exogenous}
    return replace(site, columns=columns, weather=site.weather if trained.weather else None)


def suits(trained: TrainedModel, site: Site, capacity: float) -> bool:
    is_stated = site.recording is not None and site.recording.capacity is not None
    low, high = sorted([capacity, trained.capacity])
    is_alike = from_entry(trained.plant).technology == site.plant.technology
    return is_alike and high <= low * (
        _STATED_CAPACITY_RATIO if is_stated else _INFERRED_CAPACITY_RATIO
    )


def _require_agreement(options: ForecastOptions, stored: Mapping[str, Any]) -> None:
    stated = options.dump(_FIXED, mode="json", exclude_unset=True)
    for name, value in stated.items():
        if value != stored.get(name, value):
            raise InputError(
                f"The model was trained with --{name} {stored[name]}, not {value}. "
                f"Leave --{name} out, or train again."
            )
