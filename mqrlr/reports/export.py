"""A forecast's scenarios in the shapes that optimisers take."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.text.names import list_names
from mqrlr.reports.text_table import TextTable
from mqrlr.storage.csv_text import guard_formula, to_csv
from mqrlr.storage.files import write_text


def to_pypsa(forecast: Forecast) -> tuple[pd.DataFrame, pd.Series]:
    """A forecast's scenarios as PyPSA takes them.

    Parameters
    ----------
    forecast
        Usually reduced to a few scenarios.

    Returns
    -------
    p_max_pu : DataFrame
        (steps, scenarios x sites) per unit. Snapshots are in UTC, without the zone that PyPSA
        refuses.
    weights : Series
        (scenarios,) for `set_scenarios`.

    Examples
    --------
    >>> import mqrlr
    >>> run = mqrlr.forecast(mqrlr.simulate_farm(), model="climatology")
    >>> [table.shape for table in to_pypsa(run.reduce(5))]
    [(24, 5), (5,)]
    """
    total = forecast.total
    scenarios = pd.Index([f"s{number}" for number in range(len(total.paths))], name="scenario")
    shares = [site.paths / (site.capacity or 1.0) for site in forecast.sites.values()]
    p_max_pu = pd.DataFrame(
        np.transpose(shares, (2, 1, 0)).reshape(len(total.valid_times), -1),
        index=total.valid_times.tz_localize(None).rename("snapshot"),
        columns=pd.MultiIndex.from_product(
            [scenarios, list(forecast.sites)], names=["scenario", "name"]
        ),
    )
    return p_max_pu, pd.Series(total.probabilities, scenarios, name="weight")


def add_to_pypsa(
    network: Any, forecast: Forecast, generators: Mapping[str, str] | None = None
) -> None:
    """Give a PyPSA network the forecast's scenarios, and keep every other series that it has.

    Parameters
    ----------
    network
        A `pypsa.Network` without scenarios, whose snapshots are valid times of the forecast,
        in UTC. It is changed in place.
    forecast
        Usually reduced to a few scenarios.
    generators
        The generator of each site, if they have different names. Its `p_nom` should be
        the site's capacity.
    """
    p_max_pu, weights = to_pypsa(forecast)
    p_max_pu = p_max_pu.rename(columns=dict(generators or {}), level="name")
    if network.has_scenarios:
        raise InputError("The network has scenarios already. Give one without.")
    if len(absent := p_max_pu.columns.unique("name").difference(network.generators.index)):
        raise InputError(
            f"The network has no generator {list_names(absent)}. Name it in `generators`."
        )
    if len(uncovered := network.snapshots.difference(p_max_pu.index)):
        raise InputError(f"The forecast does not cover the snapshot {uncovered[0]}, in UTC.")
    network.set_scenarios(weights)
    others = network.generators_t.p_max_pu.drop(columns=p_max_pu.columns, errors="ignore")
    merged = pd.concat([others, p_max_pu.loc[network.snapshots]], axis=1)
    network.generators_t.p_max_pu = merged.rename_axis(columns=p_max_pu.columns.names)


def write_pypsa(forecast: Forecast, path: Path) -> list[Path]:
    p_max_pu, weights = to_pypsa(forecast)
    weights_path = path.with_name(f"{path.stem}.weights.csv")
    write_text(weights_path, weights.to_csv(lineterminator="\n"))
    write_text(
        path, p_max_pu.rename(columns=guard_formula, level="name").to_csv(lineterminator="\n")
    )
    return [path, weights_path]


def write_wide(forecast: Forecast, path: Path) -> list[Path]:
    """A row for each scenario and valid time, and a column of MW for each site."""
    total = forecast.total
    scenario, step = np.indices(total.paths.shape).reshape(2, -1)
    keys = pd.DataFrame(
        {
            "scenario": scenario,
            "probability": total.probabilities[scenario],
            "valid_time": total.valid_times[step],
        }
    )
    power = pd.DataFrame({name: site.paths.ravel() for name, site in forecast.sites.items()})
    write_text(path, to_csv(pd.concat([keys, power], axis=1)))
    return [path]


def reduction_table(full: Forecast, reduced: Forecast) -> TextTable:
    loss = full.reduction_loss(reduced)
    rows = [[str(name), *(f"{value:.4g}" for value in row)] for name, row in loss.iterrows()]
    title = f"{len(full.total.paths):,} scenarios reduced to {len(reduced.total.paths):,}"
    note = (
        "The total of all sites in MW, averaged over the steps, and its largest error in any step."
    )
    return TextTable(title, ["", "Full", "Reduced", "Largest error"], rows, note=note)
