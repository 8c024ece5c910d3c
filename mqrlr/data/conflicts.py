"""What tells apart the rows that share a time, and so what the user can do about them."""

from collections.abc import Sequence

from mqrlr.core.text.names import list_names
from mqrlr.io.table import Table


def telling_column(table: Table, times: Sequence[str], power: str) -> str | None:
    """A column whose few values tell apart the rows that share a time, as a site's name would."""
    cells = table.cells.head(200_000)
    repeats = {
        name: (cells.duplicated([*times, name]).sum(), cells[name].nunique())
        for name in table.names
        if name not in (*times, power) and cells[name].nunique() <= len(cells) / 2
    }
    best = min(repeats, key=repeats.__getitem__, default=None)
    return best if best and repeats[best][0] < cells.duplicated(list(times)).sum() else None


def remedy_for_conflicts(table: Table, times: Sequence[str], power: str) -> str | None:
    """None if neither a column nor the files tell the rows apart."""
    column, cells = telling_column(table, times, power), table.cells
    files = cells.index.get_level_values("file")
    by_column = cells.duplicated([*times, column] if column else list(times)).sum()
    by_file = cells.set_index([files, *times]).index
    if by_file.duplicated().sum() < by_column / 2:
        return (
            f"The {files.nunique()} files ({list_names(files.unique()[:3])}) cover the same times, "
            "as when each is one turbine's. Give each file, unpacked, its own [[sites]] table in a "
            "configuration, which forecasts their total too; or give one file that has their sum."
        )
    if column is None:
        return None
    values = table.text(column).unique()
    return (
        f"Column {column!r} ({list_names(values)}) tells them apart: pick one with "
        f"--where '{column}={values[0]}', or read all with --site-column '{column}'."
    )
