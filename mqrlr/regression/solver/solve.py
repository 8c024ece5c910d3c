"""The way in to both solvers. Nothing leaves here without a certificate."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.numerics.threads import serial_blas
from mqrlr.regression.solver.certificate import Certificate, Checked, check
from mqrlr.regression.solver.problem import Problem
from mqrlr.regression.solver.screening import Guess
from mqrlr.regression.solver.structured import solve_structured

SolverName: TypeAlias = Literal["auto", "highs"]


@dataclass(frozen=True, eq=False)
class Solution:
    """A certified optimum, in the units of the problem's response."""

    coefficients: Floats  # (levels, columns)
    objective: float
    certificate: Certificate
    solver: Literal["structured", "highs"]
    #: Whether HiGHS took over after the structured solver missed its certificate.
    fell_back: bool
    iterations: int
    gradient: Floats  # (levels, columns)


def solve(problem: Problem, solver: SolverName = "auto", guess: Guess | None = None) -> Solution:
    """Solve `problem` to a certified optimum. A `guess` changes the time, not the objective.

    Raises `FitError` when no solver earns a certificate.
    """
    centre = float(problem.response.mean())
    scale = float(problem.response.std())
    if scale <= 1e-12 * abs(centre):
        scale = abs(centre) or 1.0
    scaled = problem.in_units(centre, scale)
    shift = np.eye(1, problem.design.shape[1]) * centre
    if guess is not None:
        guess = Guess((guess.coefficients - shift) / scale, guess.gradient)

    structured = solver == "auto"
    checked, iterations = None, 0
    if structured:
        with serial_blas():
            checked, iterations = solve_structured(scaled, guess)
    needs_highs = checked is None or not checked.certificate.holds
    if checked is None or needs_highs:
        checked = _certified_by_highs(scaled)
    return Solution(
        coefficients=checked.coefficients * scale + shift,
        objective=checked.objective * scale,
        certificate=checked.certificate,
        solver="highs" if needs_highs else "structured",
        fell_back=structured and needs_highs,
        iterations=iterations,
        gradient=checked.gradient,
    )


def _certified_by_highs(problem: Problem) -> Checked:
    from mqrlr.regression.solver import highs  # Most processes never need it.

    for method in highs.METHODS:
        try:
            checked = check(problem, *highs.solve_with_highs(problem, method))
        except FitError as error:
            reason = str(error)
        else:
            if checked.certificate.holds:
                return checked
            reason = f"HiGHS reached only {checked.certificate}."
    raise FitError(f"No solver could certify an optimum. {reason}")
