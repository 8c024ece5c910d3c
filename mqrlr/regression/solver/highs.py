"""The dual program in HiGHS: the reference, and the fallback."""

import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from mqrlr.core.errors import FitError, InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.regression.solver.certificate import Multipliers
from mqrlr.regression.solver.problem import Problem

#: HiGHS's methods in the order to try them. The simplex is slower, and rarely needed.
METHODS = ("ipm", "simplex")
_SMALLEST_ENTRY = 1e-12


@dataclass(frozen=True, eq=False)
class _RowKind:
    """One kind of row of A, with its part of c and the range of its multipliers."""

    matrix: sparse.sparray
    target: Floats | float
    low: Floats | float
    high: Floats | float

    def spread(self, values: Floats | float) -> Floats:
        return np.broadcast_to(values, self.matrix.shape[0])


def solve_with_highs(problem: Problem, method: str = METHODS[0]) -> tuple[Floats, Multipliers]:
    """Solve the dual; the coefficients are the multipliers of its equalities A' d = 0."""
    kinds = _row_kinds(problem)
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", method)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
    highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
    if highs.passModel(_dual_program(problem, kinds)) != highspy.HighsStatus.kOk:
        raise FitError(
            "HiGHS would not take the program as it is: its numbers span too wide a range."
        )
    _run_as_a_guest(highs)

    status = highs.getModelStatus()
    # The dual always has the feasible point d = 0, so either verdict means that it is unbounded.
    unbounded = (status.kUnbounded, status.kUnboundedOrInfeasible)
    if status in unbounded and problem.inequalities is not None:
        raise InputError(
            "No coefficients satisfy the constraints while keeping the quantiles in order. "
            "Loosen or remove a constraint."
        )
    if status != status.kOptimal:
        raise FitError(f"HiGHS stopped with status '{highs.modelStatusToString(status)}'.")

    solution = highs.getSolution()
    coefficients = -np.array(solution.row_dual)[: problem.lasso.size].reshape(problem.lasso.shape)
    ends = np.cumsum([kind.matrix.shape[0] for kind in kinds.values()])
    values = dict(zip(kinds, np.split(np.array(solution.col_value), ends[:-1]), strict=True))
    return coefficients, _multipliers(problem, values)


def _run_as_a_guest(highs: Any) -> None:
    """On a thread of its own: signals still reach the caller, and HiGHS's scheduler stays there."""
    stopping, finished = threading.Event(), threading.Event()

    def stop_if_asked(event: Any) -> None:
        if stopping.is_set():
            event.interrupt()

    def run() -> None:
        try:
            highs.run()
            highspy.Highs.resetGlobalScheduler(False)
        finally:
            finished.set()

    highs.cbIpmInterrupt += stop_if_asked
    highs.cbSimplexInterrupt += stop_if_asked
    threading.Thread(target=run, daemon=True).start()
    try:
        while not finished.wait(0.1):
            pass
    finally:
        stopping.set()  # HiGHS heeds it at its next iteration, which can be seconds away.
        finished.wait(0.5)


def _row_kinds(problem: Problem) -> dict[str, _RowKind]:
    rows = len(problem.response)
    levels, columns = problem.lasso.shape
    each_level = sparse.eye_array(levels)
    step_up = sparse.csr_array(np.diff(np.eye(levels), axis=0))
    design = sparse.csr_array(problem.design)
    alpha = np.repeat(problem.levels, rows)
    penalised = np.flatnonzero(problem.lasso)
    lasso = problem.lasso.ravel()[penalised]
    kinds = {
        "pinball": _RowKind(
            sparse.kron(each_level, design), np.tile(problem.response, levels), alpha - 1, alpha
        ),
        "crossing": _RowKind(sparse.kron(step_up, design), 0.0, 0.0, np.inf),
        "lasso": _RowKind(
            sparse.eye_array(levels * columns, format="csr")[penalised], 0.0, -lasso, lasso
        ),
    }
    if problem.gamma > 0:
        slopes = sparse.eye_array(columns, format="csr")[1:]
        curvature = sparse.kron(sparse.csr_array(problem.second_derivative), slopes)
        if problem.norm == "sum":
            kinds["smoothness"] = _RowKind(curvature, 0.0, -problem.gamma, problem.gamma)
        else:
            # The multipliers' absolute values share one budget, so each is split by sign.
            kinds["smoothness"] = _RowKind(curvature, 0.0, 0.0, problem.gamma)
            kinds["negative smoothness"] = _RowKind(-curvature, 0.0, 0.0, problem.gamma)
    if (extra := problem.inequalities) is not None:
        matrix = sparse.csr_array(extra.matrix.reshape(len(extra.floor), levels * columns))
        kinds["inequality"] = _RowKind(matrix, extra.floor, 0.0, np.inf)
    return kinds


def _supremum_budgets(problem: Problem, kinds: dict[str, _RowKind]) -> sparse.sparray:
    """Rows that sum each covariate's smoothness multipliers; none for the sum norm."""
    slopes = problem.lasso.shape[1] - 1 if "negative smoothness" in kinds else 0
    per_slope = sparse.kron(np.ones((1, len(problem.second_derivative))), sparse.eye_array(slopes))
    return sparse.hstack(
        [
            per_slope
            if slopes and name.endswith("smoothness")
            else sparse.csr_array((slopes, kind.matrix.shape[0]))
            for name, kind in kinds.items()
        ]
    )


def _dual_program(problem: Problem, kinds: dict[str, _RowKind]) -> highspy.HighsLp:
    balance = sparse.vstack([kind.matrix for kind in kinds.values()]).T
    budgets = _supremum_budgets(problem, kinds)
    matrix = sparse.csc_array(sparse.vstack([balance, budgets]))
    matrix.data[np.abs(matrix.data) <= _SMALLEST_ENTRY] = 0.0  # Rounding: every row is near 1.
    matrix.eliminate_zeros()

    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = -np.concatenate([kind.spread(kind.target) for kind in kinds.values()])
    program.col_lower_ = np.concatenate([kind.spread(kind.low) for kind in kinds.values()])
    program.col_upper_ = np.concatenate([kind.spread(kind.high) for kind in kinds.values()])
    program.row_lower_ = np.zeros(matrix.shape[0])
    program.row_upper_ = np.r_[np.zeros(balance.shape[0]), np.full(budgets.shape[0], problem.gamma)]
    program.a_matrix_.start_ = matrix.indptr
    program.a_matrix_.index_ = matrix.indices
    program.a_matrix_.value_ = matrix.data
    return program


def _multipliers(problem: Problem, values: dict[str, Floats]) -> Multipliers:
    rows, columns = problem.design.shape
    smoothness = np.zeros((len(problem.second_derivative), columns))
    if "smoothness" in values:
        signed = values["smoothness"] - values.get("negative smoothness", 0.0)
        smoothness[:, 1:] = signed.reshape(len(smoothness), columns - 1)
    return Multipliers(
        pinball=values["pinball"].reshape(-1, rows),
        crossing=values["crossing"].reshape(-1, rows),
        smoothness=smoothness,
        inequality=values.get("inequality", np.zeros(0)),
    )
