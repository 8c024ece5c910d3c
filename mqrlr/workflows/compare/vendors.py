"""Someone else's forecasts, from a table, lined up with a comparison's issue times and levels."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Readings
from mqrlr.core.text.names import key, listed, site_called
from mqrlr.core.time_grid import TimeGrid
from mqrlr.models.trees.boosting import at_levels
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.numbers import to_numbers
from mqrlr.prepare.time.resampling import LONGEST_STEP, step_means
from mqrlr.prepare.time.stamps import to_stamps
from mqrlr.sources.table import Table, load_table
from mqrlr.sources.text.cells import first_of
from mqrlr.sources.text.dates import HOUR_SECONDS

_NEEDED = ("issue_time", "valid_time", "power_mw")


@dataclass(frozen=True, eq=False)
class Matched:
    #: (issues, steps, levels); NaN where it has none. A point forecast stands at every level.
    quantiles: Floats
    medians: Floats
    means: Floats
    is_point: bool


@dataclass(frozen=True, eq=False)
class VendorForecasts:
    #: MW by site, issue time and valid time in seconds, with a column for each level.
    power: pd.DataFrame
    #: The seconds that each value covers.
    step: float

    def as_of(
        self,
        site: str,
        grid: TimeGrid,
        issues: Sequence[int],
        interval: int,
        steps: int,
        levels: Floats,
    ) -> Matched:
        """For each issue time, its newest forecast by then, if that is under `interval` old."""
        own = self.power[self.power.index.get_level_values("site") == site]
        runs = dict(list(own.groupby(level="issued")))
        issued, known = np.array(sorted(runs)), own.columns.to_numpy(dtype=float)
        found = np.full((len(issues), steps, len(known)), np.nan)
        for row, issue in enumerate(issues):
            place = np.searchsorted(issued, issue * grid.seconds, side="right") - 1
            if place >= 0 and issued[place] > (issue - interval) * grid.seconds:
                run = runs[issued[place]].dropna()
                starts = run.index.get_level_values("valid").to_numpy(dtype=float)
                for column, values in enumerate(run.to_numpy().T):
                    means = step_means(Readings(starts, 0 * starts + self.step, values), grid)
                    found[row, :, column] = means.reindex(issue + np.arange(steps))
        if len(known) == 1:
            return Matched(found.repeat(len(levels), axis=2), found[..., 0], found[..., 0], True)

        def at(wanted: Floats) -> Floats:
            values = at_levels(found.reshape(-1, len(known)), known.tolist(), wanted)
            return values.reshape(len(issues), steps, -1).clip(0)

        evenly = (np.arange(100) + 0.5) / 100
        return Matched(at(levels), at(np.array([0.5]))[..., 0], at(evenly).mean(axis=2), False)


def read_vendor(
    name: str,
    location: str,
    sites: Sequence[str],
    options: DataOptions,
    notes: list[str],
    doubts: list[str],
) -> VendorForecasts:
    table, remarks = load_table(location), list[str]()
    found = {x: table.find_if_there(x) or "" for x in (*_NEEDED, "quantile", "site")}
    if not all(found[x] for x in _NEEDED):
        raise InputError(
            f"--rival {name} needs the columns issue_time, valid_time and power_mw, and takes "
            f"quantile and site. {table.source} has {listed(table.names)}."
        )
    if not found["site"] and len(sites) > 1:
        raise InputError(f"--rival {name} needs a column `site`, since there are several sites.")
    rows = pd.DataFrame({"power": to_numbers(table, found["power_mw"], None, remarks)})
    rows["site"] = ""
    labels = table.cells[found["site"]].fillna("").astype(str) if found["site"] else rows["site"]
    rows["site"] = labels.to_numpy()
    rows["level"] = _levels(table, found["quantile"], remarks) if found["quantile"] else 0.5
    rows["level"] = rows["level"].fillna(0.5 if rows["level"].isna().all() else np.nan)
    on_the_clock = DataOptions(
        timezone=options.timezone, date_order=options.date_order, stamp="start"
    )
    for label, column in (("issued", "issue_time"), ("valid", "valid_time")):
        by = ["site", "level", "issued"] if label == "valid" else ["site", "level"]
        series = [np.asarray(x) for x in rows.groupby(by, dropna=False).indices.values()]
        rows[label] = to_stamps(table, [found[column]], on_the_clock, remarks, series).seconds
    rows["level"] = rows["level"].where(rows["valid"].notna())  # A footer may hold a sum.
    rows["level"] /= 100 if rows["level"].max() > 1 else 1
    if (wrong := ((rows["level"] <= 0) | (rows["level"] >= 1)).to_numpy()).any():
        told = first_of(table.cells[found["quantile"]], wrong)
        raise InputError(f"--rival {name} has the quantile {told}. Give levels between 0 and 1.")
    rows, keys = rows.dropna().drop_duplicates(), ["site", "issued", "valid"]
    if rows.empty or rows.duplicated([*keys, "level"]).any():
        fault = (
            "no values" if rows.empty else "several values for one site, pair of times and level"
        )
        raise InputError(f"--rival {name} has {fault}. Check {table.source}.")

    rows["site"] = rows["site"].map(_sites_meant(name, rows["site"].unique(), sites, doubts))
    if (rows := rows.dropna()).empty:
        raise InputError(doubts[-1])
    if rows.duplicated([*keys, "level"]).any():
        raise InputError(f"--rival {name} spells one site in several ways. Check {table.source}.")

    power = rows.pivot(index=keys, columns="level", values="power")
    spread = power.iloc[:, -1] - power.iloc[:, 0]
    if (spread < 0).sum() > (spread > 0).sum():
        power = power.set_axis(np.round(1 - power.columns.to_numpy(), 9), axis=1).iloc[:, ::-1]
        remarks.append(
            "its values fall as the level rises, so levels were read as chances of being "
            "exceeded: P90 is the 10% quantile."
        )
    gaps = np.diff(np.unique(rows["valid"]))
    if len(power.columns) == 1:
        remarks.append(
            "it is a point forecast, whose pinball loss is half its absolute error. It is judged "
            "by that error, against the models' medians."
        )
    notes += [f"--rival {name}: {remark}" for remark in remarks]
    step = float(gaps.min(initial=np.inf))
    return VendorForecasts(power, step if step <= LONGEST_STEP else HOUR_SECONDS)


def _sites_meant(
    vendor: str, labels: Iterable[str], sites: Sequence[str], doubts: list[str]
) -> dict[str, str]:
    """A lone site is often named by a header, so a file's lone label may well mean it."""
    labels, by_key = list(labels), defaultdict(list)
    for site in sites:
        by_key[key(site)].append(site)
    meant = {}
    for label in labels:
        if exact := site_called(label, sites):
            meant[label] = exact
        elif len(alike := by_key[key(label)]) == 1:
            meant[label] = alike[0]
    if unknown := [label for label in labels if label not in meant]:
        if len(labels) == len(sites) == 1:
            if labels[0]:
                doubts.append(
                    f"--rival {vendor} is for {labels[0]!r}, and is scored on {sites[0]!r}."
                )
            return {labels[0]: sites[0]}
        if lacking := [site for site in sites if site not in meant.values()]:
            doubts.append(
                f"--rival {vendor} has nothing for {listed(lacking)}. It has {listed(unknown)}, "
                "which the data has not: check the spelling."
            )
    return meant


def _levels(table: Table, column: str, remarks: list[str]) -> Floats:
    """Also from P10 and q0.1."""
    bare = table.cells[column].str.replace(r"^[pPqQ][ _-]?([\d.,]+)$", r"\1", regex=True)
    table = replace(table, cells=table.cells.assign(**{column: bare}))
    return to_numbers(table, column, None, remarks)
