"""The firm offers that stood, and whether the meters bore them out."""

import json
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
from scipy.special import bdtrc

from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code, Notice
from mqrlr.core.record import BidState
from mqrlr.core.site import Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.feed.book.scores import ALARM_PROBABILITY, VERIFIED
from mqrlr.feed.book.store import Book
from mqrlr.market.firm import delivery_of, lowest_output, offering_sites

TRACKED = 30 * DAY


def log_offers(book: Book, run: Forecast) -> None:
    """With a gate, those of the bid stand for its day. Else the last before each block does."""
    offers, bid, grid = run.firm, run.record.bid, run.record.grid
    if bid and len(offers):
        day, is_bid = grid.day(bid.delivery_day), bid.state in (BidState.KEPT, BidState.LATE)
        is_of_the_day = offers["start"].between(grid.time(day.start), grid.time(day.stop), "left")
        offers = offers[is_of_the_day & is_bid]
    if offers.empty:
        return
    sites = {name: json.dumps(members) for name, members in offering_sites(run.record).items()}
    rows = [
        (name, sites[name], start.timestamp(), end.timestamp(), reliability, firm, None)
        for name, start, end, reliability, firm in offers.itertuples(index=False)
    ]
    book.rows("DELETE FROM offers WHERE end > ? AND start < ?", rows[0][2], rows[-1][3])
    book.insert("offers", rows)


def meter_offers(book: Book, sites: Mapping[str, Site], grid: TimeGrid, issue: int) -> None:
    """A block waits a week for its readings."""
    now = issue * grid.seconds
    book.rows("DELETE FROM offers WHERE end <= ?", now - TRACKED.total_seconds())
    query = "SELECT rowid AS id, * FROM offers WHERE lowest IS NULL AND end BETWEEN ? AND ?"
    for members, due in book.frame(query, now - VERIFIED.total_seconds(), now).groupby("sites"):
        if sites.keys() >= set(names := json.loads(str(members))):
            starts, stops = (due["start"] // grid.seconds, -(-due["end"] // grid.seconds))
            blocks = list(map(range, starts.astype(int), stops.astype(int)))
            lowest = lowest_output([sites[name] for name in names], grid, blocks)
            for row in zip(lowest.tolist(), due["id"].tolist(), strict=True):
                book.rows("UPDATE offers SET lowest = ? WHERE rowid = ?", *row)


def with_delivery(run: Forecast, book: Book) -> Forecast:
    """Of the offers at this run's reliability."""
    if not (reliability := run.record.settings["firm"]):
        return run
    query = "SELECT name, firm, lowest FROM offers WHERE reliability = ? AND end <= ?"
    metered = book.frame(query, reliability, run.issue_time.timestamp()).dropna()
    rows = [
        {"group": name, "reliability": reliability}
        | delivery_of(*of_name[["firm", "lowest"]].to_numpy(float).T)
        for name, of_name in metered.groupby("name", sort=False)
    ]
    notices = [
        Notice.info(
            Code.CALIBRATION_LOST,
            f"The firm offers of {x['group']!r} fell short in {x['short']} of {x['offered']} "
            "blocks, which is too many for chance.",
        )
        for x in rows
        # Neighbouring blocks fail together, so two count as one.
        if bdtrc(x["short"] // 2 - 1, x["offered"] // 2, 1 - reliability) < ALARM_PROBABILITY
    ]
    return replace(run, firm_delivery=pd.DataFrame(rows)).with_notices(notices)
