"""The newest run as Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from fastapi import HTTPException
from prometheus_client.core import GaugeMetricFamily

from .answers import records
from .published import PublishedRuns

_OF_A_SITE = {
    "data_age_hours": "Hours from the site's last usable reading to the issue time.",
    "model_age_hours": "Hours from the site's training to the issue time.",
}
#: By the column of verification.csv.
_SCORES = {
    "pinball": ("pinball_mw", "Pinball loss over the last week's runs."),
    "coverage": ("coverage_percent", "Coverage of the central interval over the last week's runs."),
    "calibrated": ("calibrated", "0 if that coverage is too far off to be chance."),
}


@dataclass(frozen=True)
class FeedMetrics:
    runs: PublishedRuns
    now: datetime

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = "mqrlr_feed_up", "1 if the feed has a newest run that can be read."
        try:
            run = self.runs.find("latest")
            record, scores = run.record, records(run.rows("verification"))
        except HTTPException:
            yield GaugeMetricFamily(*up, 0)
            return
        age, is_ok = (
            (self.now - run.issue_time).total_seconds(),
            record.status == "ok",
        )
        yield GaugeMetricFamily(*up, 1)
        yield GaugeMetricFamily("mqrlr_last_run_age_seconds", "Since its issue time.", age)
        yield GaugeMetricFamily("mqrlr_last_run_ok", "0 if it is degraded.", is_ok)

        meaning = "How many notices the newest run has. A site is blank for the whole run's."
        gauge = GaugeMetricFamily("mqrlr_notices", meaning, labels=["code", "severity", "site"])
        labels = Counter((x.code, x.severity, x.site or "") for x in record.notices)
        for label, count in labels.items():
            gauge.add_metric(label, count)
        yield gauge
        if bid := record.bid:
            meaning = "1 for what became of the newest run's bid."
            gauge = GaugeMetricFamily("mqrlr_bid_state", meaning, labels=["state"])
            gauge.add_metric([bid.state], 1)
            yield gauge

        states = {name: site.status for name, site in record.sites.items()}
        states |= dict.fromkeys(record.failures, "left_out")
        meaning = "1 for the site's status in the newest run."
        gauge = GaugeMetricFamily("mqrlr_site_status", meaning, labels=["site", "status"])
        for name, site_state in states.items():
            for status in ("ok", "degraded", "left_out"):
                gauge.add_metric([name, status], site_state == status)
        yield gauge
        for key, meaning in _OF_A_SITE.items():
            gauge = GaugeMetricFamily(f"mqrlr_site_{key}", meaning, labels=["site"])
            for name, site in record.sites.items():
                gauge.add_metric([name], getattr(site, key))
            yield gauge
        for column, (suffix, meaning) in _SCORES.items():
            gauge = GaugeMetricFamily(f"mqrlr_site_{suffix}", meaning, labels=["site", "horizon"])
            for row in scores:
                gauge.add_metric([row["site"], f"{row['horizon']:g}"], row[column])
            yield gauge
