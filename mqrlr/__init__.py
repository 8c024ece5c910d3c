"""Calibrated quantiles and scenario paths for wind farms.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from mqrlr.errors import FitError, InputError, MqrlrError, SourceUnavailableError

if TYPE_CHECKING:
    from mqrlr.api import compare, forecast
    from mqrlr.data.reader import read
    from mqrlr.data.simulated import simulate_farm
    from mqrlr.models.estimator import MQRLR
    from mqrlr.publish.export import to_pypsa
    from mqrlr.publish.feed_reader import read_feed
    from mqrlr.publish.report import figures

__version__ = "0.1.0"
__all__ = [
    "MQRLR",
    "FitError",
    "InputError",
    "MqrlrError",
    "SourceUnavailableError",
    "compare",
    "figures",
    "forecast",
    "read",
    "read_feed",
    "simulate_farm",
    "to_pypsa",
]

# Imported on first use, so that `mqrlr --help` does not wait for numba and scikit-learn.
_HOMES = {
    "MQRLR": "models.estimator",
    "compare": "api",
    "figures": "publish.report",
    "forecast": "api",
    "read": "data.reader",
    "read_feed": "publish.feed_reader",
    "simulate_farm": "data.simulated",
    "to_pypsa": "publish.export",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mqrlr' has no attribute {name!r}")
    return resolve_name(f"mqrlr.{_HOMES[name]}:{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
