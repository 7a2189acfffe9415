from dataclasses import replace

import numpy as np

from sagdb.config import parse, starter
from sagdb.game import AlertType

HOSPITAL = parse(starter())
MEANS = HOSPITAL.expected


def paper_types(**changes):
    return [replace(t, **changes) for t in HOSPITAL.terms.types]


def random_games(seed, count, most_types=6):
    """Types, expected counts, and a budget short of deterrence."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        size = random.integers(1, most_types + 1)
        types = [
            AlertType(
                f"t{index}",
                auditor_caught=random.uniform(0, 700),
                auditor_missed=-random.uniform(100, 2000),
                attacker_caught=-random.uniform(500, 6000),
                attacker_missed=random.uniform(100, 900),
                audit_cost=random.choice([0.5, 1, 3]),
                quit_probability=random.uniform(0, 0.5),
                quit_loss=-random.choice([0.1, 1, 10, 100]),
            )
            for index in range(size)
        ]
        expected = (random.uniform(0, 200, size) * (random.random(size) > 0.1)).tolist()
        enough = sum(t.coverage_price(n) * t.deterring_probability for t, n in zip(types, expected, strict=True))
        yield types, expected, enough * random.uniform(0.01, 0.99)
