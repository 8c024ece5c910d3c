"""The models by name. A new model is one file and one line here."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mqrlr.models.forecaster import Forecaster


@dataclass(frozen=True)
class Model:
    label: str
    #: Imported on first use, so that a run pays only for the libraries that it needs.
    implementation: str
    #: The penalties that are chosen on a grid; one that is not listed is 0.
    tuned: tuple[str, ...] = ()
    #: Whether a fit is cheap enough for the protocol's short interval. The others refit daily.
    refits_often: bool = False
    uses_weather: bool = False

    @property
    def forecaster(self) -> "type[Forecaster]":
        forecaster: type[Forecaster] = resolve_name(f"mqrlr.models.{self.implementation}")
        return forecaster


MODELS = {
    "mqr-lr-plus": Model("MQR-LR+", "plus:Plus", uses_weather=True),
    "mqr-lr": Model("MQR-LR", "mqr:Mqr", tuned=("lam", "gamma"), refits_often=True),
    "mqr-b2": Model("MQR-B2", "mqr:Mqr", tuned=("lam",), refits_often=True),
    "mqr-b1": Model("MQR-B1", "mqr:Mqr", refits_often=True),
    "sarima": Model("SARIMA", "sarima:Sarima"),
    "gas-beta": Model("GAS Beta", "gas:GasBeta"),
    "gas-weibull": Model("GAS Weibull", "gas:GasWeibull"),
    "persistence": Model("Persistence", "baselines:Persistence"),
    "climatology": Model("Climatology", "baselines:Climatology"),
}
