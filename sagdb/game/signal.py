"""From a scheme to one alert's signal and promise, within what the budget can fund."""

from typing import NamedTuple

from sagdb.game.model import AlertType, Scheme


class Signal(NamedTuple):
    signal: str
    """`warn`, `silent`, or `none` for an alert that could not be warned."""
    basis: str
    """Why: `drawn`, `always`, `never`, `look-back`, `unfunded` or `unwarnable`."""
    probability: float
    charge: float


def can_fund(alert_type: AlertType, scheme: Scheme, remaining: float) -> bool:
    """Whether the budget covers the scheme's dearer branch."""
    return max(scheme.audit_if_warned, scheme.audit_if_silent) * alert_type.audit_cost <= remaining


def choose_signal(
    alert_type: AlertType, scheme: Scheme, remaining: float, draw: float | None, quit_at: float | None = None
) -> Signal:
    """Decide one alert.

    `draw` is uniform in [0, 1), or None if the user is past warning. `quit_at` is the probability
    promised by a recent warning about this subject, if the actor quit it.
    """
    cost = alert_type.audit_cost
    probability = scheme.coverage
    again = None if quit_at is None else max(quit_at, scheme.audit_if_warned, probability)
    if draw is None:
        signal, basis, probability = "none", "unwarnable", max(probability, quit_at or 0.0)
    elif alert_type.warn == "never":
        signal, basis = "silent", "never"
    elif again is not None and again * cost <= remaining:
        signal, basis, probability = "warn", "look-back", again
    elif alert_type.warn == "always":
        signal, basis = "warn", "always"
    elif again is not None or not can_fund(alert_type, scheme, remaining):
        signal, basis = "silent", "unfunded"
    elif draw < scheme.warn_probability:
        signal, basis, probability = "warn", "drawn", scheme.audit_if_warned
    else:
        signal, basis, probability = "silent", "drawn", scheme.audit_if_silent
    if probability * cost > remaining:
        return Signal(signal, basis, remaining / cost, remaining)
    return Signal(signal, basis, probability, probability * cost)


def scheme_in_effect(alert_type: AlertType, scheme: Scheme, remaining: float) -> Scheme:
    """The joint probabilities that `choose_signal` gives a first-time actor at the gate."""
    if alert_type.warn == "optimal" and can_fund(alert_type, scheme, remaining):
        return scheme
    coverage = min(scheme.coverage, remaining / alert_type.audit_cost)
    if alert_type.warn == "always":
        return Scheme(coverage, 1 - coverage, 0.0, 0.0)
    return Scheme.unsignaled(coverage)
