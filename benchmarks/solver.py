"""The closed form against the paper's linear programs, and the speed of `targeted`."""

import timeit
from collections.abc import Callable, Iterator
from dataclasses import replace
from random import Random

from benchmarks.hospital import Hospital
from benchmarks.measuring import Result, in_turns
from sagdb.config import parse, starter
from sagdb.game import solve
from sagdb.game.programs import solve_by_programs


def _timer(work: Callable[[], object], calls: int) -> Callable[[], float]:
    return lambda: 1000 * timeit.timeit(work, number=calls) / calls


def solving(_: Hospital) -> Iterator[Result]:
    config, random = parse(starter()), Random(1)
    types, expected = config.terms.types, config.expected
    many = [replace(random.choice(types), attacker_missed=random.uniform(300, 900)) for _ in range(1000)]
    counts = [random.uniform(0, 20) for _ in many]
    programs, closed, large = in_turns(
        9,
        _timer(lambda: solve_by_programs(types, expected, 49.5), 10),
        _timer(lambda: solve(types, expected, 49.5), 3000),
        _timer(lambda: solve(many, counts, 1000), 30),
    )
    yield Result("the 7 linear programs", programs, "solve", closed, "ms", at_least=300)
    yield Result("solve, 1,000 types", large, "one 7-type program", programs / len(types), "ms", at_most=3)

    def targeted(size: int) -> Callable[[], float]:
        """The hospital's types, or so many varied ones, under both limits, with a budget for a tenth of the alerts."""
        game, alerts = (types, expected) if size == len(types) else (many[:size], counts[:size])
        budget, cap = 0.107 * sum(alerts), 0.275 * sum(alerts)
        return _timer(lambda: solve(game, alerts, budget, "targeted", min_audit=0.02, max_warnings=cap), 5)

    few, hundred = in_turns(9, targeted(7), targeted(100))
    yield Result("targeted, 7 types", few, "its allowance", 50, "ms", at_most=1)
    yield Result("targeted, 100 types", hundred, "its allowance", 1000, "ms", at_most=1)
