"""What can be looked at in a run: all of its sites, a group, a technology or one site."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from mqrlr.core.text.names import PORTFOLIO

Kind: TypeAlias = Literal["portfolio", "group", "technology", "site"]

#: What the files of a kind's totals are called: groups.csv, groups_summary.csv and so on.
STEMS: dict[Kind, str] = {"portfolio": PORTFOLIO, "group": "groups", "technology": "technologies"}


@dataclass(frozen=True)
class Subject:
    kind: Kind
    name: str
    #: Those that the feed expects, whether or not the run has them.
    sites: tuple[str, ...]

    def published(self, manifest: Mapping[str, Any]) -> list[str]:
        return [name for name in self.sites if name in manifest["sites"]]

    def table(self, of_sites: str) -> str:
        """The name of its "quantiles", "summary" or "day_ahead"."""
        if self.kind == "site":
            return of_sites
        return STEMS[self.kind] + ("" if of_sites == "quantiles" else f"_{of_sites}")


def one_site(name: str) -> Subject:
    return Subject("site", name, (name,))


def whole_of(manifest: Mapping[str, Any]) -> Subject:
    """A lone site is its own total."""
    sites = (*manifest["sites"], *manifest["failures"])
    return one_site(sites[0]) if len(sites) == 1 else Subject("portfolio", PORTFOLIO, sites)


def parts_of(manifest: Mapping[str, Any]) -> list[Subject]:
    """The groups, and the technologies if there are several."""
    groups, technologies = manifest.get("groups", {}), manifest.get("technologies", {})
    return [
        *(Subject("group", name, tuple(group["sites"])) for name, group in groups.items()),
        *(Subject("technology", name, tuple(sites)) for name, sites in technologies.items()),
    ]
