"""The matrix A of the linear program, never formed: its products and its normal matrix.

The rows come in four runs: pinball, crossing, lasso, smoothness. The first two pick rows of one
shared design, so A b and A' d are one small matrix product each, and A' Q A is banded.
"""

from typing import NamedTuple

import numpy as np

from mqrlr.arrays import Floats, Ints
from mqrlr.compiled import compiled

# Weighted rows are gathered this many at a time, so that they stay in the first-level cache.
_CHUNK = 96


class RowMatrix(NamedTuple):
    """Which rows A has. A tuple, because compiled code takes it whole."""

    design: Floats  # (samples, columns)
    levels: int
    #: The design row behind each pinball row, level by level, then behind each crossing row.
    sample: Ints
    #: Where each level's pinball rows start in `sample`, then each pair's crossing rows; the end.
    starts: Ints
    #: The flat index of the coefficient behind each lasso row.
    penalised: Ints
    #: The three weights of each row of D2, (levels - 2, 3); empty without a smoothness penalty.
    stencil: Floats


@compiled
def multiply(matrix: RowMatrix, coefficients: Floats) -> Floats:
    """A b."""
    design, levels, sample, starts, penalised, stencil = matrix
    slopes = design.shape[1] - 1
    fitted = coefficients @ design.T
    product = np.empty(len(sample) + len(penalised) + len(stencil) * slopes)
    for level in range(levels):
        for row in range(starts[level], starts[level + 1]):
            product[row] = fitted[level, sample[row]]
    for pair in range(levels - 1):
        for row in range(starts[levels + pair], starts[levels + pair + 1]):
            product[row] = fitted[pair + 1, sample[row]] - fitted[pair, sample[row]]
    row = len(sample)
    flat = coefficients.ravel()
    for index in penalised:
        product[row] = flat[index]
        row += 1
    for level in range(len(stencil)):
        for column in range(1, slopes + 1):
            product[row] = (
                stencil[level, 0] * coefficients[level, column]
                + stencil[level, 1] * coefficients[level + 1, column]
                + stencil[level, 2] * coefficients[level + 2, column]
            )
            row += 1
    return product


@compiled
def multiply_transposed(matrix: RowMatrix, values: Floats) -> Floats:
    """A' d, shaped like the coefficients."""
    design, levels, sample, starts, penalised, stencil = matrix
    per_sample = np.zeros((levels, len(design)))
    for level in range(levels):
        for row in range(starts[level], starts[level + 1]):
            per_sample[level, sample[row]] = values[row]
    for pair in range(levels - 1):
        for row in range(starts[levels + pair], starts[levels + pair + 1]):
            per_sample[pair + 1, sample[row]] += values[row]
            per_sample[pair, sample[row]] -= values[row]
    product = per_sample @ design
    row = len(sample)
    flat = product.ravel()
    for index in penalised:
        flat[index] += values[row]
        row += 1
    for level in range(len(stencil)):
        for column in range(1, design.shape[1]):
            for offset in range(3):
                product[level + offset, column] += stencil[level, offset] * values[row]
            row += 1
    return product


@compiled
def fill_normal_band(matrix: RowMatrix, weights: Floats, band: Floats) -> None:
    """Write A' diag(weights) A into `band`, where entry (k + offset, k) is `band[k, offset]`."""
    design, levels, sample, starts, penalised, stencil = matrix
    columns = design.shape[1]
    band[:] = 0.0
    for group in range(2 * levels - 1):
        rows = slice(starts[group], starts[group + 1])
        gram = _weighted_gram(design, sample[rows], weights[rows])
        if group < levels:
            _add_to_diagonal_block(band, group, gram)
        else:
            pair = group - levels
            _add_to_diagonal_block(band, pair, gram)
            _add_to_diagonal_block(band, pair + 1, gram)
            _subtract_from_block_below(band, pair, gram)
    row = len(sample)
    for index in penalised:
        band[index, 0] += weights[row]
        row += 1
    for level in range(len(stencil)):
        for column in range(1, columns):
            for first in range(3):
                for second in range(first, 3):
                    entry = weights[row] * stencil[level, first] * stencil[level, second]
                    band[(level + first) * columns + column, (second - first) * columns] += entry
            row += 1


@compiled
def _weighted_gram(design: Floats, sample: Ints, weights: Floats) -> Floats:
    columns = design.shape[1]
    gram = np.zeros((columns, columns))
    chunk = np.empty((_CHUNK, columns))
    for first in range(0, len(sample), _CHUNK):
        count = min(_CHUNK, len(sample) - first)
        for row in range(count):
            root = np.sqrt(weights[first + row])
            source, target = design[sample[first + row]], chunk[row]
            for column in range(columns):
                target[column] = root * source[column]
        gram += chunk[:count].T @ chunk[:count]
    return gram


@compiled
def _add_to_diagonal_block(band: Floats, level: int, block: Floats) -> None:
    columns = len(block)
    for column in range(columns):
        source, target = block[column, column:], band[level * columns + column]
        for offset in range(len(source)):
            target[offset] += source[offset]


@compiled
def _subtract_from_block_below(band: Floats, level: int, block: Floats) -> None:
    columns = len(block)
    for column in range(columns):
        source, target = block[column], band[level * columns + column, columns - column :]
        for offset in range(columns):
            target[offset] -= source[offset]
