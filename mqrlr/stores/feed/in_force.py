"""models/in_force.json: the models of a feed's newest run, and the settings that go with them."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mqrlr.core.errors import InputError
from mqrlr.stores.feed.folder import FeedStore
from mqrlr.stores.feed.models import FeedModels, ModelFile, as_file
from mqrlr.stores.files import write_json
from mqrlr.stores.trained_models import (
    HELD_IN_MEMORY,
    INDEX,
    UNREADABLE,
    TrainedFleet,
    load_trained,
)
from mqrlr.stores.versions import FORMAT_VERSION, read_stored

_FILE = Path("models", "in_force.json")


@dataclass(frozen=True)
class ModelsInForce:
    issue_time: str
    live: bool
    #: The fingerprint of the model's settings, as its files' names have it.
    settings_key: str
    #: As `mqrlr train` would store them.
    settings: Mapping[str, Any]
    files: Mapping[str, ModelFile]


def read_in_force(feed: Path) -> ModelsInForce | None:
    with suppress(OSError, AttributeError, *UNREADABLE):
        stored = read_stored(feed / _FILE)
        stored["files"] = {site: as_file(file) for site, file in stored["files"].items()}
        return ModelsInForce(**{name: stored[name] for name in ModelsInForce.__annotations__})
    return None


def record_in_force(feed: Path, now: ModelsInForce, left_out: Collection[str]) -> None:
    """A site that is `left_out` keeps its model. A replay displaces no run that is as new."""
    with FeedStore(feed).locked():
        if before := read_in_force(feed):
            if (now.issue_time, now.live) < (before.issue_time, before.live):
                return
            if before.settings_key == now.settings_key:
                kept = {site: file for site, file in before.files.items() if site in left_out}
                now = replace(now, files=kept | dict(now.files))
        if now != before:
            write_json(feed / _FILE, {"format_version": FORMAT_VERSION} | vars(now))


def load_given(folder: Path, *, for_one_run: bool = False) -> TrainedFleet:
    """What `mqrlr train` wrote in `folder`, or the models in force in the feed that it is."""
    if (folder / INDEX).exists() or not (folder / "latest.json").exists():
        return load_trained(folder, for_one_run=for_one_run)
    if not (in_force := read_in_force(folder)) or not in_force.files:
        raise InputError(
            f"The feed {folder} names no model of its own. Run it once without --trained, or give "
            "the --out folder of `mqrlr train`."
        )
    store, models = FeedModels(folder), {}
    is_lean = for_one_run and len(in_force.files) > HELD_IN_MEMORY
    for site, file in in_force.files.items():
        pinned = store.pinned(site)  # Perhaps since that run.
        chosen = pinned if pinned and pinned.is_like(file) else file
        if (model := store.load(site, chosen, is_lean=is_lean)) is None:
            raise InputError(
                f"The model of {site!r} in the feed {folder} is damaged or gone. Run it again."
            )
        models[site] = model
    return TrainedFleet(in_force.settings, models)
