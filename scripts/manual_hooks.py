"""MkDocs fills the page of options from the classes that define them."""

from html import escape
from typing import Any

from mqrlr.workflows.run_options import CompareOptions, ForecastOptions, TrainOptions

COMMANDS = {"forecast": ForecastOptions, "train": TrainOptions, "compare": CompareOptions}


def on_page_markdown(markdown: str, **_: Any) -> str:
    kinds = {name: kind for kind in COMMANDS.values() for name in kind.model_fields}
    rows = ["| option | meaning | default | only for |", "|---|---|---|---|"]
    for name, kind in sorted(kinds.items()):
        takers = [command for command, own in COMMANDS.items() if name in own.model_fields]
        default, meaning = kind.default_of(name), kind.model_fields[name].description or ""
        cells = [f"`{name}`", escape(meaning), str(default) * (type(default) in (int, str))]
        rows.append(f"| {' | '.join(cells)} | {', '.join(takers) * (len(takers) < 3)} |")
    return markdown.replace("<!-- options -->", "\n".join(rows))
