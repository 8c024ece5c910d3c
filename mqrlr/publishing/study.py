"""The files of the AR(1) study."""

from pathlib import Path

from mqrlr.reports.ar1_study import slopes_frame, study_page
from mqrlr.reports.text_table import TextTable
from mqrlr.stores.csv_text import to_csv
from mqrlr.stores.files import write_json, write_text
from mqrlr.stores.versions import FORMAT_VERSION
from mqrlr.workflows.ar1_study import Slopes
from mqrlr.workflows.run_options import StudyOptions


def publish_study(slopes: Slopes, options: StudyOptions, folder: Path) -> TextTable:
    """Returns the table of its report."""
    page, table = study_page(slopes, options)
    write_text(folder / "report.html", page)
    write_text(folder / "slopes.csv", to_csv(slopes_frame(slopes)))
    manifest = {"format_version": FORMAT_VERSION, "simulated": True}
    write_json(folder / "manifest.json", manifest | {"settings": options.model_dump()})
    return table
