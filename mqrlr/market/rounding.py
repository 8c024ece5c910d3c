"""Rounding amounts so that their sum is kept, and no limit is passed."""

from collections.abc import Sequence

import numpy as np

from mqrlr.core.numerics.arrays import Floats, Ints

#: Of a unit: what floating point adds to an amount that is round already.
_SLACK = 1e-6

#: Some rows of an array, and the most MW that they can deliver together.
Limit = tuple[Ints, float]


def round_to_sum(amounts: Floats, decimals: int) -> Floats:
    """Each up or down, so that their sum is the rounded sum. One that is round already stays."""
    units = (amounts * 10**decimals).round(6)
    whole: Floats = np.floor(units)
    whole[np.argsort(whole - units, kind="stable")[: round(float((units - whole).sum()))]] += 1
    return whole / float(10**decimals) + 0.0


def round_down(amounts: Floats, unit: float) -> Floats:
    whole: Floats = np.floor(amounts / unit + _SLACK) * unit
    return whole.round(12)


def apportion(
    power: Floats,
    rows: Ints,
    totals: Floats,
    ticks: tuple[float, float],
    ceilings: Floats,
    limits: Sequence[Limit],
) -> Floats:
    """The `rows` of (all, periods) MW, scaled and rounded so that they add up to the `totals`.

    `ticks` are those of a total and of a row. A total that would take a row past its ceiling, or
    several past a limit, gives way to the tick below. Larger remainders are rounded up first.
    """
    (tick, unit), amounts = ticks, power[rows]
    inside = np.array([np.isin(rows, members) for members, _ in limits], float)
    inside = inside.reshape(len(limits), len(rows))
    room = np.array([most - power[members].sum(axis=0) for members, most in limits])
    room = room.reshape(len(limits), len(totals)) + inside @ amounts + _SLACK * unit
    ceilings = round_down(ceilings, unit) + _SLACK * unit
    amounts = np.minimum(amounts, ceilings)
    shares = amounts / np.maximum(amounts.sum(axis=0), 1e-300)
    fits = (shares * totals <= ceilings).all(0) & (inside @ shares * totals <= room).all(0)
    totals = np.where(fits, totals, np.minimum(totals, round_down(amounts.sum(axis=0), tick)))

    whole, periods = round_down(shares * totals, unit), np.arange(len(totals))
    missing, room = np.round((totals - whole.sum(axis=0)) / unit), room - inside @ whole
    for row in np.argsort(whole - shares * totals, axis=0, kind="stable"):
        if not missing.any():
            break
        takes = (missing > 0) & (whole[row, periods] + unit <= ceilings[row, periods])
        takes &= (inside[:, row] * unit <= room.clip(0)).all(axis=0)
        whole[row, periods] += unit * takes
        missing, room = missing - takes, room - inside[:, row] * unit * takes
    return whole.round(12)
