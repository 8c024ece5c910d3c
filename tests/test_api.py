import inspect
import runpy
from pathlib import Path

import mqrlr


def test_the_typed_keywords_are_those_of_the_options():
    script = runpy.run_path(Path(__file__).parents[1] / "scripts/write_keywords.py")
    assert script["TARGET"].read_text() == script["source"](), "Run scripts/write_keywords.py."


def test_help_shows_each_option_with_its_default_and_meaning():
    assert inspect.signature(mqrlr.forecast).parameters["horizon"].default == 24
    assert "horizon\n    How far ahead to forecast." in mqrlr.forecast.__doc__
