"""The three protocols: which hours tune, how often models refit, and on which grid."""

from dataclasses import dataclass

from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS

#: The paper's values of lam suit MW at its farm. Grids scale from there, so units do not matter.
PAPER_CAPACITY = 54.6
DAILY = 24


@dataclass(frozen=True)
class Grid:
    lams: tuple[float, ...]
    gammas: tuple[float, ...]

    def penalties(
        self, model: str, capacity: float, options: ModelOptions
    ) -> list[tuple[float, float]]:
        """The pairs of lam and gamma to try for `model`. One that `options` fix is not searched."""
        lams = [float(f"{lam * capacity / PAPER_CAPACITY:.12g}") for lam in self.lams]
        choices = {
            "lam": lams if options.lam is None else [options.lam],
            "gamma": list(self.gammas) if options.gamma is None else [options.gamma],
        }
        lams, gammas = (x if name in MODELS[model].tuned else [0.0] for name, x in choices.items())
        return [(float(lam), float(gamma)) for gamma in gammas for lam in lams]


@dataclass(frozen=True)
class Protocol:
    grid: Grid
    test_hours: int
    #: Hours before the test span that tune. None tunes on the test hours themselves.
    validation_hours: int | None
    #: Hours between refits of the MQR models, while tuning and under test.
    tuning_refit: int
    test_refit: int


PAPER_GRID = Grid((0, 0.1, 0.3, 1, 3, 10, 20, 30, 50, 100), (0, 0.003, 0.01, 0.1, 0.3, 1, 7))
STANDARD_GRID = Grid((0, 0.3, 1, 3, 10, 20, 50), (0, 0.01, 0.1, 1))
SMALL_GRID = Grid((1, 3, 10, 30), (0.01, 0.1, 1))

PROTOCOLS = {
    "quick": Protocol(Grid((1, 5, 20), (0, 0.1, 1)), 120, 96, DAILY, DAILY),
    "standard": Protocol(STANDARD_GRID, 500, 500, DAILY, 6),
    "paper": Protocol(PAPER_GRID, 500, None, 1, 1),
}
