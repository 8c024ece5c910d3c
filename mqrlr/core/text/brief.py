"""What a notebook prints of something that may hold thousands of sites."""

from collections.abc import Sequence

FEW = 4


def in_a_few_lines(title: str, first: Sequence[str], total: int, last: str) -> str:
    """The `first` of `total` lines, between a title and a `last` line."""
    more = [f"and {total - len(first):,} more"] if total > len(first) else []
    return "\n  ".join([title, *first, *more, last])
