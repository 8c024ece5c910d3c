import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Looking for doctests would import these a second time, and register a twin of their model.
collect_ignore = [x.name for x in Path(__file__).parent.glob("*.py") if "test" not in x.name]

_HEAVY_FIXTURES = {"browser", "real_data"}
#: These files take minutes, so they start first, and no core is left idle at the end.
_LONG = {"test_manual.py", "test_prefect.py", "test_dask.py", "test_notebooks.py"}


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in _LONG)
    for item in items:
        if _HEAVY_FIXTURES & set(getattr(item, "fixturenames", ())):
            item.add_marker("heavy")


@pytest.fixture(scope="session", autouse=True)
def _cache_outside_the_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        # Downloaded models and compiled code stay where they are.
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        patch.setenv("HF_HOME", os.environ.get("HF_HOME") or str(usual / "huggingface"))
        patch.setenv("NUMBA_CACHE_DIR", os.environ.get("NUMBA_CACHE_DIR") or str(usual / "numba"))
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real wind data, which the project may not redistribute."""
    folder = os.environ.get("MQRLR_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data"
    if not Path(folder).is_dir():
        pytest.skip("MQRLR_TEST_DATA does not name a folder of real data")
    return Path(folder).resolve()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)
