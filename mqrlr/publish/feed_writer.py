"""Score the recent runs, and publish a new one."""

from dataclasses import replace
from pathlib import Path

from mqrlr.feed.forecast import Forecast
from mqrlr.feed.plan import FeedPlan
from mqrlr.feed.verification import verify
from mqrlr.files import write_json, write_text
from mqrlr.publish.csv_text import to_csv
from mqrlr.publish.feed_page import feed_page, share_plotly
from mqrlr.publish.feed_reader import read_feed, recent_runs
from mqrlr.publish.feed_store import FeedStore


def publish_forecast(plan: FeedPlan, forecast: Forecast, folder: Path) -> Forecast:
    """The run as it stands in the feed, which is the earlier one if this repeats it."""
    store = FeedStore(folder)
    past = recent_runs(store, plan.issue_hour)
    checked = replace(
        forecast, verification=verify(past, plan.sites, plan.issue_hour, forecast.total.levels)
    )

    def write(run: Path) -> None:
        write_text(run / "quantiles.csv", to_csv(checked.quantiles))
        checked.scenarios.to_parquet(run / "scenarios.parquet", index=False)
        if len(checked.sites) + len(checked.manifest["failures"]) > 1:
            write_text(run / "portfolio.csv", to_csv(checked.portfolio))
        write_text(run / "verification.csv", to_csv(checked.verification))
        write_text(run / "forecast.html", feed_page(checked, plan.sites, share_plotly(folder)))
        write_json(run / "manifest.json", checked.manifest)

    return read_feed(store.publish(plan.run_name, write, plan.options.keep_days))
