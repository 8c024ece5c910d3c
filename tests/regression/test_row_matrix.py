import numpy as np
import pytest

from mqrlr.regression.solver.row_matrix import (
    RowMatrix,
    fill_normal_band,
    multiply,
    multiply_transposed,
)

LEVELS = 4


def matrix_and_its_dense_form(columns, group_sizes, rng):
    design = rng.normal(size=(600, columns))
    groups = [rng.choice(600, size, replace=False) for size in group_sizes]
    penalised = np.arange(1, LEVELS * columns, 3)
    stencil = rng.normal(size=(LEVELS - 2, 3))
    starts = np.cumsum([0, *group_sizes])
    matrix = RowMatrix(design, LEVELS, np.concatenate(groups), starts, penalised, stencil)

    level = np.eye(LEVELS)
    across_levels = [*level, *np.diff(level, axis=0)]
    bends = [weights @ level[first : first + 3] for first, weights in enumerate(stencil)]
    dense = [
        *(np.kron(x, design[rows]) for x, rows in zip(across_levels, groups, strict=True)),
        np.eye(LEVELS * columns)[penalised],
        np.kron(bends, np.eye(columns)[1:]),
    ]
    return matrix, np.vstack(dense)


@pytest.mark.parametrize("columns", [1, 2, 7, 18])
@pytest.mark.parametrize("group_sizes", [(600, 249, 248, 1, 0, 5, 497), (3, 0, 4, 2, 0, 0, 0)])
def test_products_and_the_normal_band_are_those_of_the_dense_matrix(columns, group_sizes):
    rng = np.random.default_rng(0)
    matrix, dense = matrix_and_its_dense_form(columns, group_sizes, rng)
    coefficients, weights = rng.normal(size=(LEVELS, columns)), rng.uniform(size=len(dense))
    band = np.full((coefficients.size, 2 * columns + 1), np.nan)
    fill_normal_band(matrix, weights, band)

    assert multiply(matrix, coefficients) == pytest.approx(dense @ coefficients.ravel())
    assert multiply_transposed(matrix, weights).ravel() == pytest.approx(weights @ dense)
    lower = sum(np.diag(x[: len(x) - offset], -offset) for offset, x in enumerate(band.T))
    assert lower == pytest.approx(np.tril((dense.T * weights) @ dense))
