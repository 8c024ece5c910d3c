"""Forecasts of a pretrained model, through chronos-forecasting. PyTorch loads on first use."""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.text.redaction import redact_all
from mqrlr.core.variable import Quantity
from mqrlr.models.trees.boosting import at_levels

DEFAULT_NAME = "amazon/chronos-2"
#: The steps of the past that it reads.
CONTEXT = 2048

_DECILES = [level / 10 for level in range(1, 10)]
# Other formats of weights are pickles, which can run code.
_FILES = ["*.json", "*.safetensors"]


def current_revision(name: str) -> str:
    """The hub's commit, downloaded if need be, or a hash of a folder. Raises `FitError`."""
    with _explain_errors(name):
        return _folder_hash(Path(name)) if _is_folder(name) else _snapshot(name, None).name


def revision_if_there(name: str) -> str | None:
    with suppress(FitError):
        return current_revision(name)
    return None


def quantiles(
    name: str, revision: str | None, history: History, steps: int, levels: Floats
) -> Floats:
    """(steps, levels) in MW. Raises `FitError` if the weights of `revision` cannot be loaded."""
    share = history.power[-CONTEXT:] / (history.capacity or 1.0)
    if np.isnan(share).all():
        raise FitError("It needs recent readings.")
    series = {"": share} | _wind(history, len(share), steps)
    frozen = tuple((key, values.astype(np.float32).tobytes()) for key, values in series.items())
    with _explain_errors(name):
        known, shares = _forecast(name, revision, frozen, steps)
    if not np.isfinite(shares).all():
        raise FitError(f"{name} gave NaN.")
    return at_levels(history.capacity * shares, known, levels).clip(0, history.capacity)


def _wind(history: History, past: int, coming: int) -> dict[str, Floats]:
    """The first provider's speed and its components, in the newest run for each step."""
    if history.weather is None or not history.weather.of_the_site:
        return {}
    provider, steps = history.weather.of_the_site[0], history.issue + np.arange(-past, coming)
    newest = history.weather.newest(np.array([history.issue]), steps)
    if np.isnan(speed := newest[provider.leading])[past:].all():
        return {}
    angles = provider.named(Quantity.DIRECTION)[:2]
    return {"speed": speed} | {name: speed * newest[name] for name in angles}


@lru_cache(maxsize=1024)
def _forecast(
    name: str, revision: str | None, frozen: tuple[tuple[str, bytes], ...], steps: int
) -> tuple[list[float], Floats]:
    """Kept, since a comparison asks the same for the rival and for MQR-LR+."""
    import torch

    pipeline = _pipeline(name, revision)
    wind = {key: torch.tensor(np.frombuffer(values, np.float32)) for key, values in frozen}
    inputs: Any = wind.pop("")
    if wind and "past_covariates" in (inspect.getdoc(pipeline.predict) or ""):
        inputs = {
            "target": inputs,
            "past_covariates": {key: values[:-steps] for key, values in wind.items()},
            "future_covariates": {key: values[-steps:] for key, values in wind.items()},
        }
    levels = list(getattr(pipeline, "quantiles", _DECILES))
    with torch.inference_mode(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)  # The first models of the family draw samples.
        found, _ = pipeline.predict_quantiles([inputs], steps, levels)
    return levels, np.asarray(found[0], dtype=np.float64).reshape(steps, len(levels))


@lru_cache(maxsize=2)
def _pipeline(name: str, revision: str | None) -> Any:
    from chronos import BaseChronosPipeline
    from transformers.utils import logging

    if _is_folder(name) and revision not in (None, _folder_hash(Path(name))):
        raise ValueError("its files have changed since the training")
    logging.disable_progress_bar()
    folder = Path(name) if _is_folder(name) else _snapshot(name, revision)
    return BaseChronosPipeline.from_pretrained(str(folder))


def _snapshot(name: str, revision: str | None) -> Path:
    """A revision that is here already needs no network."""
    from huggingface_hub import snapshot_download

    wanted: dict[str, Any] = {"revision": revision, "allow_patterns": _FILES}
    with suppress(OSError):
        if revision:
            return Path(snapshot_download(name, local_files_only=True, **wanted))
    return Path(snapshot_download(name, **wanted))


def _is_folder(name: str) -> bool:
    return Path(name).is_dir() or Path(name).is_absolute() or name.startswith(".")


def _folder_hash(folder: Path) -> str:
    if not (folder / "config.json").is_file():
        raise FileNotFoundError("the folder has no config.json")
    digest = hashlib.sha256()
    for path in sorted(path for pattern in _FILES for path in folder.glob(pattern)):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return f"sha256:{digest.hexdigest()}"


@contextmanager
def _explain_errors(name: str) -> Iterator[None]:
    if find_spec("chronos") is None:
        raise FitError(f"{name} needs an extra: pip install 'mqrlr[pretrained]'.")
    try:
        yield
    except Exception as error:  # The hub, transformers and PyTorch each have their own.
        reason = redact_all(next(iter(str(error).splitlines()), "") or type(error).__name__)
        raise FitError(f"{name} cannot be loaded: {reason[:200].rstrip('.')}.") from error
