"""What the bids would have earned: in sentences, in tables and in a figure."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import isnan
from typing import Any

from mqrlr.comparison.comparison import Comparison
from mqrlr.comparison.earnings import ALONE, Bidder, Earnings
from mqrlr.comparison.plan import PERFECT
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_options import spell_duration
from mqrlr.market.trades import INTRADAY
from mqrlr.models.registry import label_of
from mqrlr.options import CompareOptions
from mqrlr.reports.drawing import add_model_line, new_figure
from mqrlr.reports.panels import Panel
from mqrlr.reports.text_table import TextTable, number
from mqrlr.spec.market import BEST, MEAN, MEDIAN

_AMOUNTS = ["Energy, MWh", "Revenue", "Imbalance cost", "Cost per MWh"]
RULES = (
    f"The rule {BEST} bids what earns most on average, given the forecast's spread and the recent "
    f"prices. The rules {MEAN} and {MEDIAN} bid those of the forecast."
)


def money_headlines(comparison: Comparison) -> list[str]:
    """Who did best on all accounts, and on what each other rival has. Empty without prices."""
    if (earnings := comparison.earnings) is None:
        return []
    options = comparison.plan.options
    found = [_headline(earnings, options)]
    found += [
        f"{x}: {_headline(part, options)}" for x, part in earnings.of_partial_rivals().items()
    ]
    settled = set(earnings.periods["model"].unique())
    return found + [
        f"{rival} is not settled: its total spans accounts whose prices or terms differ."
        for rival in options.rival.sources
        if rival not in settled
    ]


def money_verdict(comparison: Comparison) -> list[str]:
    """The headlines, and then our best model against each alternative."""
    sentences, options = money_headlines(comparison), comparison.plan.options
    if (earnings := comparison.earnings) is None or not earnings.hours:
        return sentences
    ours, *others = _ours(earnings, options)
    for other in [*_rivals(earnings, options), *others[:1], (ours[0], MEAN), (ours[0], MEDIAN)]:
        if other != ours:
            whose = f"its own {other[1]}" if other[0] == ours[0] else _label(other)
            gain = _judge(*earnings.gain(ours, other))
            sentences.append(f"Against {whose}, {label_of(ours[0])} {gain}.")
    sentences += _intraday(comparison, earnings, ours)
    sentences += _netting(comparison, earnings, ours)
    settled, unsettled = (int(earnings.totals[x].iloc[0]) for x in ("periods", "unsettled"))
    if unsettled:
        sentences.append(
            f"{unsettled:,} of {settled + unsettled:,} periods lack a reading, a price or a "
            "forecast, and are left out for all."
        )
    return sentences


def money_tables(comparison: Comparison) -> list[TextTable]:
    """The whole test, that of each rival's part, and then each month and group."""
    if (earnings := comparison.earnings) is None:
        return []
    parts = {f"Money: {x}": part for x, part in earnings.of_partial_rivals().items()}
    wholes = [
        _table(title, part, comparison.plan.options)
        for title, part in ({"Money": earnings} | parts).items()
        if part.hours
    ]
    months = comparison.money.sort_values("month", kind="stable")
    by_month = [
        TextTable(
            f"Money by month: {group}",
            ["Month", "Model", "Rule", *_AMOUNTS],
            [
                [x["month"], *_names((x["model"], x["rule"])), *_amounts(x)]
                for x in rows.to_dict("records")
            ],
            text_columns=3,
        )
        for group, rows in months.groupby("group", sort=False)
    ]
    return wholes + by_month if wholes else []


def money_panels(comparison: Comparison) -> list[Panel]:
    if comparison.earnings is None:
        return []
    months, rule = comparison.money, comparison.plan.options.trading.rule
    months = months[(months["group"] == PORTFOLIO) & (months["rule"] == rule)]
    if months["month"].nunique() < 3:
        return []
    figure = new_figure("Month", "Imbalance cost per MWh", xaxis_type="category")
    for model, of_model in months.groupby("model", sort=False):
        costs = of_model["cost_per_mwh"].to_numpy()
        add_model_line(
            figure,
            str(model),
            of_model["month"],
            costs,
            comparison.plan.options,
            mode="lines+markers",
        )
    caption = f"By the rule {rule}. Lower is better, and a perfect forecast costs 0."
    return [Panel("cost_by_month", "Imbalance cost by month", caption, figure, wide=True)]


def _headline(earnings: Earnings, options: CompareOptions) -> str:
    if not earnings.hours:
        unsettled = int(earnings.totals["unsettled"].iloc[0])
        return f"None of the {unsettled:,} periods could be settled. Check the prices' dates."
    winner, *others = _rank_bidders(earnings, options)
    amounts, hours = earnings.totals.to_dict("index")[winner], f"{earnings.hours:,g} hours"
    revenue = "" if isnan(amounts["revenue"]) else f"earns {amounts['revenue']:,.0f}, and "
    words = (
        f"{revenue}pays {amounts['imbalance_cost']:,.0f} for its imbalance, or "
        f"{amounts['cost_per_mwh']:.2f} per MWh."
    )
    if not others:
        return f"On {hours}, {_label(winner)} {words}"
    is_ours = winner[0] in options.models
    second = next((x for x in others if (x[0] in options.models) != is_ours), others[0])
    gain = _judge(*earnings.gain(winner, second))
    return f"On {hours}, {_label(winner)} does best. It {words} Over {_label(second)} it {gain}."


def _table(title: str, earnings: Earnings, options: CompareOptions) -> TextTable:
    reference = next(iter(_rivals(earnings, options)), (_ours(earnings, options)[0][0], MEAN))
    totals, rows = earnings.totals.drop(ALONE, level="rule"), []
    for bidder, amounts in zip(totals.index, totals.to_dict("records"), strict=True):
        gain, low, high = earnings.gain(bidder, reference)
        interval = "" if isnan(low) or low == high else f"{low:+,.0f} to {high:+,.0f}"
        rows.append([*_names(bidder), *_amounts(amounts)[1:], f"{gain:+,.0f}", interval])
    header = ["Model", "Rule", *_AMOUNTS[1:], "Gain", "95% interval"]
    note = (
        f"On {totals['energy_mwh'].iloc[0]:,.0f} MWh, in the prices' currency. {RULES} The gain is "
        f"over {_label(reference)}; one whose interval holds 0 may be noise."
    )
    best = list(totals.index).index(_rank_bidders(earnings, options)[0])
    return TextTable(title, header, rows, 2, [best], note)


def _rank_bidders(earnings: Earnings, options: CompareOptions) -> list[Bidder]:
    """Our models and the rivals, the cheapest first."""
    costs = earnings.totals["imbalance_cost"].to_dict()
    return sorted([*_ours(earnings, options), *_rivals(earnings, options)], key=lambda x: costs[x])


def _ours(earnings: Earnings, options: CompareOptions) -> list[Bidder]:
    """Under the main rule, the cheapest first."""
    ranked = earnings.totals.sort_values("imbalance_cost").index
    return [x for x in ranked if x[0] in options.models and x[1] == options.trading.rule]


def _rivals(earnings: Earnings, options: CompareOptions) -> list[Bidder]:
    """Their mean is what most would bid today. The main rule tells the forecast from the rule."""
    bidders = product(options.rival.sources, dict.fromkeys([MEAN, options.trading.rule]))
    return [bidder for bidder in bidders if bidder in earnings.totals.index]


def _intraday(comparison: Comparison, earnings: Earnings, ours: Bidder) -> Iterator[str]:
    if (gate := comparison.plan.options.trading.intraday_gate) is None:
        return
    trading = ours[0], INTRADAY
    yield (
        f"Trading until {spell_duration(gate)} before delivery "
        f"{_judge(*earnings.gain(trading, ours))}."
    )
    change, low, high = earnings.change_of_spread(trading, ours)
    if not isnan(change):
        interval = "" if isnan(low) else f" (95% interval {low:+.0f}% to {high:+.0f}%)"
        yield (
            f"It takes the standard deviation of a day's imbalance cost from "
            f"{earnings.spread(ours):,.0f} to {earnings.spread(trading):,.0f}, by "
            f"{change:+.0f}%{interval}."
        )


def _netting(comparison: Comparison, earnings: Earnings, ours: Bidder) -> Iterator[str]:
    if len(comparison.plan.expected) > len(comparison.plan.accounts):
        gain = _judge(*earnings.gain(ours, (ours[0], ALONE)))
        yield f"Against settling each site on its own, netting {gain}."


def _judge(gain: float, low: float, high: float) -> str:
    if round(gain) == 0 and not high - low >= 1:
        return "makes no difference"
    amount = f"{'gains' if gain > 0 else 'loses'} {abs(gain):,.0f}"
    if isnan(low):
        return f"{amount}, on too few days to tell that from noise"
    verdict = "may be noise" if low <= 0 <= high else "is more than noise"
    return f"{amount} (95% interval {low:+,.0f} to {high:+,.0f}), which {verdict}"


def _label(bidder: Bidder) -> str:
    return f"{label_of(bidder[0])} by the rule {bidder[1]}"


def _names(bidder: Bidder) -> list[str]:
    return ["A perfect forecast", ""] if bidder[0] == PERFECT else [label_of(bidder[0]), bidder[1]]


def _amounts(row: Mapping[Any, Any]) -> list[str]:
    wholes = [number(row[x], ",.0f") for x in ("energy_mwh", "revenue", "imbalance_cost")]
    return [*wholes, number(row["cost_per_mwh"], ".2f")]
