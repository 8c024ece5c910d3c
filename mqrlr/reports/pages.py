"""HTML from the templates. Everything is escaped unless it is marked as markup here."""

import json
from functools import cache
from typing import Any

import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

import mqrlr


def render(template: str, plotly_url: str | None = None, **content: Any) -> str:
    """Without a `plotly_url`, the page carries plotly.js and needs no other file."""
    script = None if plotly_url else Markup(get_plotlyjs())
    return (
        _environment()
        .get_template(template)
        .render(plotly_url=plotly_url, plotly_script=script, version=mqrlr.__version__, **content)
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("mqrlr.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plain_json"] = _plain_json
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _plain_json(figure: go.Figure) -> Any:
    return json.loads(figure.to_json())
