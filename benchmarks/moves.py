"""The test suite's state machine of a feed, at length. The fleet is simulated.

python benchmarks/moves.py [SEQUENCES] [SEED]
"""

import sys
from pathlib import Path

from hypothesis import HealthCheck, seed, settings
from hypothesis.stateful import run_state_machine_as_test
from measuring import show

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from feed_machine import FeedMachine

MOVES = 50


def main(sequences: int = 100, number: int = 0) -> None:
    long = settings(
        max_examples=sequences,
        stateful_step_count=MOVES,
        deadline=None,
        database=None,
        phases=["generate"],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(FeedMachine), settings=long)
    show("Every promise held", ["What", "Times"], sorted(FeedMachine.counts.items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
