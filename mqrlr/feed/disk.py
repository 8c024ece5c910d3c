"""Room on a feed's disk: a warning before it fills, and a reserve for the bids once it has."""

import random
import shutil
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code, Notice
from mqrlr.core.time_options import DAY
from mqrlr.feed.runs import issue_time_of, run_names
from mqrlr.storage.files import if_there_is_room

RESERVE = ".reserve"
_WARNING = 7 * DAY
#: At most: of a value of a path, of a row of a table, and of a run's page and its bid.
_PATH_BYTES, _ROW_BYTES, _RUN_BYTES = 4, 100, 2**20
#: Paths are written only if so many runs without them would still fit.
_RUNS_LEFT = 24
#: The reserve holds this, and as much for each site.
_RESERVE_BYTES, _SITE_BYTES = 2**22, 2**15

WITHOUT_PATHS = Notice.warning(
    Code.DISK_FULL, "The disk is nearly full, so the scenario paths are not published."
)


class DiskFullError(OSError):
    """No run fits. Its bid has been kept, if that could be done."""


def has_room_for_paths(run: Forecast, feed: Path) -> bool:
    paths = _PATH_BYTES * sum(site.paths.size for site in run.sites.values())
    tables = _RUN_BYTES + _ROW_BYTES * sum(site.quantiles.size for site in run.sites.values())
    return shutil.disk_usage(feed).free > paths + _RUNS_LEFT * tables


def free_reserve(feed: Path) -> None:
    """If the disk has less room than the reserve takes."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if shutil.disk_usage(feed).free < (feed / RESERVE).stat().st_size:
            (feed / RESERVE).unlink()


def keep_reserve(feed: Path, sites: int) -> None:
    """Of random bytes, since a file system may store zeros in no room at all."""
    size, path = _RESERVE_BYTES + _SITE_BYTES * sites, feed / RESERVE
    is_kept = path.exists() and path.stat().st_size >= size
    if not is_kept and shutil.disk_usage(feed).free > 4 * size:
        with if_there_is_room():
            path.write_bytes(random.randbytes(size))


def warn_of_filling(run: Forecast, folder: Path, feed: Path, keep_days: int | None) -> list[Notice]:
    """If runs like the one in `folder` would fill the disk within a week, at their recent rate."""
    now, size = run.issue_time, sum(path.stat().st_size for path in folder.iterdir())
    times = [issue_time_of(name) for name in run_names(feed, end=now)]
    recent = [time for time in times if time >= now - _WARNING]
    between = (now - recent[0]) / len(recent) if recent else run.record.grid.step
    growing = timedelta.max if keep_days is None else keep_days * DAY - (now - min([*times, now]))
    runs = shutil.disk_usage(feed).free / size
    if runs >= min(growing, _WARNING) / between:
        return []
    message = (
        f"The disk has room for about {runs * (between / DAY):.1f} more days of runs. Make room, "
        "set --keep-days, or lower --scenarios."
    )
    return [Notice.info(Code.DISK_FILLING, message)]
