"""The matrix A of the linear program, never formed: its products and its normal matrix.

The rows come in four runs: pinball, crossing, lasso, smoothness. The first two pick rows of one
shared design, in a group for each level and for each pair of levels, so A' Q A is banded.
"""

from typing import NamedTuple

import numpy as np

from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.numerics.compiled import compiled

# Weighted rows are gathered this many at a time, so that they stay in the cache. A power of two
# would put a gathered row's entries in the same few cache sets.
_CHUNK = 248
# Chunks are padded with zeros to whole vector registers, which spares the loops a scalar tail.
_LANES = 4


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
    product = np.empty(len(sample) + len(penalised) + len(stencil) * slopes)
    by_group = np.vstack((coefficients, coefficients[1:] - coefficients[:-1]))
    for group in range(2 * levels - 1):
        of_group = by_group[group]
        for row in range(starts[group], starts[group + 1]):
            source, total = design[sample[row]], 0.0
            for column in range(len(of_group)):
                total += source[column] * of_group[column]
            product[row] = total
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
    by_group = np.zeros((2 * levels - 1, design.shape[1]))
    for group in range(2 * levels - 1):
        of_group = by_group[group]
        for row in range(starts[group], starts[group + 1]):
            source, value = design[sample[row]], values[row]
            for column in range(len(of_group)):
                of_group[column] += value * source[column]
    product, pairs = by_group[:levels], by_group[levels:]
    product[1:] += pairs
    product[:-1] -= pairs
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
    even = columns + columns % 2
    gram = np.zeros((even, even))
    for first in range(0, len(sample), _CHUNK):
        count = min(_CHUNK, len(sample) - first)
        by_column = np.zeros((even, count + -count % _LANES))
        for row in range(count):
            root, source = np.sqrt(weights[first + row]), design[sample[first + row]]
            for column in range(columns):
                by_column[column, row] = root * source[column]
        _add_inner_products(gram, by_column)
    for column in range(columns):
        for later in range(column + 1, columns):
            gram[later, column] = gram[column, later]
    return np.ascontiguousarray(gram[:columns, :columns])


@compiled
def _add_inner_products(upper: Floats, vectors: Floats) -> None:
    """Fill the upper triangle, two by two so that each load serves two products.

    This is BLAS's syrk, which numba does not offer. Its general product takes twice as long here.
    """
    for row in range(0, len(vectors), 2):
        top, bottom = vectors[row], vectors[row + 1]
        for column in range(row, len(vectors), 2):
            left, right = vectors[column], vectors[column + 1]
            top_left = top_right = bottom_left = bottom_right = 0.0
            for entry in range(len(top)):
                top_left += top[entry] * left[entry]
                top_right += top[entry] * right[entry]
                bottom_left += bottom[entry] * left[entry]
                bottom_right += bottom[entry] * right[entry]
            upper[row, column] += top_left
            upper[row, column + 1] += top_right
            upper[row + 1, column] += bottom_left
            upper[row + 1, column + 1] += bottom_right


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
