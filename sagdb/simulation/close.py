"""What the close of a simulated day adds to its promises."""

import math
from typing import NamedTuple

import numpy as np

from sagdb.config import Config
from sagdb.game.draw import Candidate, final_probabilities
from sagdb.simulation.arrivals import Day
from sagdb.simulation.play import Played


class Close(NamedTuple):
    repeaters: int = 0
    """The alerts of honest users who quit earlier in the day."""
    claims: float = 0.0
    """The budget that would make the audit of all those alerts certain."""
    lift: float = 0.0
    """The share of each alert's gap to a certain audit that the unspent budget closes."""


def close_day(config: Config, day: Day, played: Played, users: int, random: np.random.Generator) -> Close:
    """An honest user never returns to a record that he quit, but his later alerts make him a repeater."""
    count, types = len(day.alerts), config.terms.types
    actors = random.integers(users, size=count).tolist() if users else range(count)
    quitters: set[int] = set()
    candidates = []
    for actor, (_, index), promise in zip(actors, day.alerts, played.promises, strict=True):
        if promise is None:
            quitters.add(actor)
        else:
            cost = types[index].audit_cost
            candidates.append(Candidate("", "", promise, cost, promise * cost, actor in quitters))
    # The attacker's alert takes part too. It has no promise here, so its final probability is the lift.
    his = Candidate("", "", 0.0, max(t.audit_cost for t in types), 0.0)
    lift = final_probabilities([*candidates, his], config.cycle.budget, config.cycle.reserve)[-1]
    gaps = [(1 - c.promise) * c.cost for c in candidates if c.repeater]
    return Close(len(gaps), math.fsum(gaps), lift)
