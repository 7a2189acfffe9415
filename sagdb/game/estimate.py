"""Estimates from what was recorded: quit probabilities, and violations among all alerts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

_Z = 1.959963984540054  # two-sided 95%


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def proportion(share: float, size: float) -> Estimate:
    """A share with Wilson's 95% interval, for a sample of the (effective) `size`."""
    pull = _Z**2 / size
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return Estimate(share, max(0.0, centre - half), min(1.0, centre + half))


def violations(verdicts: Sequence[tuple[float, bool]], drawable: int) -> Estimate | None:
    """Violations among `drawable` alerts, from each judged audit's (draw probability, is a violation).

    Each audit stands for 1/probability alerts (Hájek's estimator). The interval is Wilson's at the
    effective sample size: the smaller of what the weights alone and the observed variance imply.
    """
    if not verdicts:
        return None
    found = sum(violation for _, violation in verdicts)
    if len(verdicts) >= drawable:
        return Estimate(found, found, found)
    # Scaled to the whole, so that audits which lack a verdict count as not drawn.
    scale = drawable / math.fsum(1 / probability for probability, _ in verdicts)
    weighted = [(scale / probability, violation) for probability, violation in verdicts]
    share = min(1.0, math.fsum(weight for weight, violation in weighted if violation) / drawable)
    spread = math.fsum(max(0.0, w * (w - 1)) for w, _ in weighted)
    if 0 < found < len(verdicts):
        observed = math.fsum(max(0.0, w * (w - 1)) * (violation - share) ** 2 for w, violation in weighted)
        spread = max(spread, observed / (share * (1 - share)))
    most = drawable - (len(verdicts) - found)
    bounds = proportion(share, drawable**2 / spread)
    return Estimate(*(min(most, max(found, bound * drawable)) for bound in bounds))
