"""Run each job as its flow or, with --no-prefect, as the same steps in this process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mqrlr.data.fleet import ingest
from mqrlr.data.options import SiteOptions
from mqrlr.data.simulated import SIMULATED_CAPACITY, simulate_farm
from mqrlr.evaluation.options import CompareOptions, RunOptions, StudyOptions
from mqrlr.evaluation.plan import plan_comparison
from mqrlr.feed.options import ForecastOptions
from mqrlr.feed.plan import plan_forecast
from mqrlr.files import require_writable, write_text
from mqrlr.pipelines import ar1_pipeline, compare_pipeline, forecast_pipeline
from mqrlr.publish.csv_text import to_csv

from .console import say, show_table
from .contexts import job_context
from .summaries import show_comparison, show_forecast


def run_compare(options: CompareOptions, out: Path, use_prefect: bool) -> None:
    with _api(use_prefect, lambda: _rehearse(plan_comparison, options, out)):
        _compare(options, out, use_prefect)


def run_forecast(options: ForecastOptions, out: Path, use_prefect: bool) -> None:
    with _api(use_prefect, lambda: _rehearse(plan_forecast, options, out)):
        _forecast(options, out, use_prefect)


def run_demo(out: Path, use_prefect: bool) -> None:
    require_writable(out)
    data = out / "simulated_farm.csv"
    write_text(data, to_csv(simulate_farm().reset_index()))
    say(f"A simulated farm of {SIMULATED_CAPACITY:g} MW is in {data}. No figure below is real.")
    farm = {"data": data, "capacity": SIMULATED_CAPACITY, "unit": "MW"}
    with _api(use_prefect):
        _compare(CompareOptions.checked(farm | {"protocol": "quick"}), out, use_prefect)
        _forecast(ForecastOptions.checked(farm), out / "feed", use_prefect)


def run_ar1_study(options: StudyOptions, out: Path, use_prefect: bool) -> None:
    with _api(use_prefect, lambda: require_writable(out)):
        if use_prefect:
            from .compare import ar1_study_flow

            show_table(ar1_study_flow(options, out))
        else:
            with job_context(out) as context:
                table = ar1_pipeline(options, context)
            show_table(table)
    say(f"Report: {out / 'report.html'}")


def _compare(options: CompareOptions, out: Path, use_prefect: bool) -> None:
    if use_prefect:
        from .compare import compare_flow

        comparison = compare_flow(options, out)
    else:
        with job_context(out, options.dask_address) as context:
            comparison = compare_pipeline(None, options, context)
    show_comparison(comparison, out)


def _forecast(options: ForecastOptions, out: Path, use_prefect: bool) -> None:
    if use_prefect:
        from .forecast import forecast_flow

        forecast = forecast_flow(options, out)
    else:
        with job_context(out, options.dask_address) as context:
            forecast = forecast_pipeline(None, options, context)
    show_forecast(forecast)


@contextmanager
def _api(use_prefect: bool, meanwhile: Callable[[], object] = lambda: None) -> Iterator[None]:
    if not use_prefect:
        yield
        return
    from .server import prefect_api

    with prefect_api(meanwhile):
        yield


def _rehearse(plan: Callable[[Any, Any], object], options: RunOptions, out: Path) -> None:
    """Find the mistakes that take no work to find. A download is left to the flow."""
    parts: tuple[RunOptions | SiteOptions, ...] = (options, *options.sites)
    if not any("://" in x for part in parts for x in (*part.data, part.weather_file or "")):
        plan(ingest(options), options)
    require_writable(out)
