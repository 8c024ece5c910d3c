"""Publish a run in its feed, with its page, keep it as the bid, and send it to a database."""

from dataclasses import replace
from pathlib import Path

from mqrlr.core.forecast import Forecast
from mqrlr.reports.run_page import run_page, share_plotly
from mqrlr.stores.feed.bids import Bids
from mqrlr.stores.feed.folder import FeedStore
from mqrlr.stores.feed.outbox import Outbox
from mqrlr.stores.feed.runs import read_feed, write_readings, write_run
from mqrlr.stores.files import write_text
from mqrlr.workflows.feed.issue import run_name
from mqrlr.workflows.feed.plan import FeedPlan


def publish_run(plan: FeedPlan, forecast: Forecast, feed: Path) -> Forecast:
    """The run as it stands in the feed, which is the earlier one if this repeats it."""
    options, is_repeat, name = plan.options, True, run_name(plan, forecast)

    def write(run: Path) -> None:
        nonlocal is_repeat
        is_repeat = False
        if options.publish_to:
            Outbox(feed).add(name)
        write_run(forecast, run)
        write_readings([x for x in plan.sites if x.name in forecast.sites], plan.issue, run)
        write_text(run / "forecast.html", run_page(forecast, plan.sites, share_plotly(feed)))

    folder = FeedStore(feed).publish(name, write, options.keep_days)
    published = read_feed(folder) if is_repeat else replace(forecast, folder=folder)
    if options.gate is not None:
        is_live = options.at is None and options.clock == "wall"
        Bids(feed, plan.grid, options.gate).keep(published, is_live=is_live)
    if not options.publish_to:
        return published
    Outbox(feed).add(name)
    return replace(
        published, unsent=Outbox(feed).send(options.publish_to, options.publish_scenarios)
    )
