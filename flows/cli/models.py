"""What `models` does."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from pathlib import Path

from mqrlr.core.errors import InputError
from mqrlr.core.record import RunRecord
from mqrlr.core.text.names import list_names, site_called
from mqrlr.data.per_site import no_such_site
from mqrlr.feed.book.scores import MODELS_SCORED, ModelScore, model_scores
from mqrlr.feed.model_store import FeedModels, ModelFile, read_in_force
from mqrlr.feed.opening import read_record, reading
from mqrlr.feed.roster import roster_in
from mqrlr.feed.runs import DAMAGE, latest_run
from mqrlr.options import ForecastOptions
from mqrlr.reports.text_table import TextTable

from ..console import say, show_table

_HEADER = ["Site", "Trained as of", "Model", "State", "Steps", "Loss", "Covered"]
_NOTE = (
    f"Scores are of what a model forecast in the last {MODELS_SCORED.days} days, so each has its "
    "own days. Loss is the pinball loss in percent "
    "of the capacity. Covered is the share of readings within the interval nearest 5 to 95%."
)


def manage(feed: Path, pins: list[str], unpins: list[str]) -> None:
    """Every flag is checked before any has an effect."""
    latest = latest_run(feed)
    try:
        record = read_record(latest)
    except DAMAGE as error:
        raise InputError(f"The run {latest} cannot be read: {error}") from None
    with reading(feed) as book:
        store, sites, scores = FeedModels(feed), list(roster_in(book).members), model_scores(book)
    recorded = read_in_force(feed)
    last_used = recorded.files if recorded else {}
    to_unpin = [_site(name, sites, "--unpin") for name in unpins]
    to_pin = dict(_find_wanted(text, sites, store, last_used) for text in pins)
    if len({*to_pin, *to_unpin}) < len(pins) + len(unpins):
        raise InputError("Give each site to --pin or --unpin once.")
    for site, file in to_pin.items():
        store.pin(site, file)
        say(f"{site}: pinned to the model of {file.time.isoformat()}, from the next run on.")
    for site in to_unpin:
        message = "unpinned, from the next run on" if store.pinned(site) else "no model was pinned"
        store.unpin(site)
        say(f"{site}: {message}.")

    rows = [
        row
        for site in [*to_pin, *to_unpin] or sites
        for row in _rows(site, store, record, last_used.get(site), scores)
    ]
    if rows:
        title = f"Stored models, as of the run of {record.issue_time.isoformat()}"
        show_table(TextTable(title, _HEADER, rows, text_columns=4, note=_NOTE))
    else:
        say("This feed has stored no model that can be listed.")
    if trained := record.settings.get("trained"):
        say(f"Its last run predicted from --trained {trained}, which no pin changes.")


def _site(name: str, sites: list[str], flag: str) -> str:
    if (site := site_called(name.strip(), sites)) is None:
        raise InputError(no_such_site(flag, [name], sites))
    return site


def _find_wanted(
    text: str, sites: list[str], store: FeedModels, last_used: Mapping[str, ModelFile]
) -> tuple[str, ModelFile]:
    name, _, written = text.rpartition("=")
    try:
        time = ForecastOptions.checked({"at": written}).at if name else None
    except InputError:
        time = None
    if time is None:
        raise InputError(f"--pin cannot be {text!r}: write it as SITE=2025-03-30T06:00, in UTC.")
    site = _site(name, sites, "--pin")
    files = _one_for_each_time(store, site, last_used.get(site))
    if time not in files:
        known = list_names(x.isoformat() for x in files) or "none"
        raise InputError(f"{site!r} has no model of {time.isoformat()}. It has {known}.")
    return site, files[time]


def _one_for_each_time(
    store: FeedModels, site: str, last_used: ModelFile | None
) -> dict[datetime, ModelFile]:
    """Revised data gives a second model of the same time. The one in use stands for both."""
    files, chosen = store.files(site), dict[datetime, ModelFile]()
    for file in (store.pinned(site), last_used, *files):
        if file in files:
            chosen.setdefault(file.time, file)
    return dict(sorted(chosen.items(), reverse=True))


def _rows(
    site: str,
    store: FeedModels,
    record: RunRecord,
    last_used: ModelFile | None,
    scores: Callable[[str, str, datetime], ModelScore | None],
) -> Iterator[list[str]]:
    used = None if record.settings.get("trained") else record.sites.get(site)
    for time, file in _one_for_each_time(store, site, last_used).items():
        model = store.load(site, file)
        name = model.model if model else ""
        is_used = used and (used.model, used.trained_at) == (name, time)
        states = {
            "in force": is_used and last_used in (file, None),
            "pinned": file == store.pinned(site),
            "rejected": store.rejection(site, file),
            "damaged": model is None,
        }
        cells = ["", "", ""]
        if score := scores(site, name, time):
            cells = [f"{score.steps:,}", f"{score.pinball:.2f}", f"{score.coverage:.0f}%"]
        state = ", ".join(word for word, holds in states.items() if holds)
        yield [site, f"{time:%Y-%m-%dT%H:%MZ}", name, state, *cells]
