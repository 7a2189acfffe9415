"""`explain`: what screening would find for a pair now, and what would come of it. It stores nothing."""

from dataclasses import dataclass

from sagdb import words
from sagdb.cases import pairs
from sagdb.config import Config
from sagdb.db import cycles, queue, settings
from sagdb.db.connection import Connection, Row
from sagdb.deciding.context import load_context
from sagdb.game.decider import Purse
from sagdb.game.signal import Signal, choose_signal

_PROBLEMS = {
    "invalid actor": "The actor's key is no value of {actors.table}.{actors.key}",
    "invalid subject": "The subject's key is no value of {subjects.table}.{subjects.key}",
    "unknown actor": "{actors.table} has no such actor",
    "unknown subject": "{subjects.table} has no such subject",
    "table locked": "A table that the rules read is locked",
    "actors or subjects unreadable": "The actors or the subjects cannot be read",
}
_WHY = {
    "always": 'Its type has warn = "always".',
    "never": 'Its type has warn = "never".',
    "look-back": "The actor quit a warning about this subject in the last 30 days, or left one open.",
    "unfunded": "What is left of the budget cannot back a warning, and a warning is never a bluff.",
}


@dataclass(frozen=True)
class _Odds:
    warned: float
    if_warned: float | None
    if_silent: float | None
    sentences: list[str]

    @property
    def audited(self) -> float:
        return self.warned * (self.if_warned or 0) + (1 - self.warned) * (self.if_silent or 0)


def _decided(alert: Row) -> _Odds:
    warned, promise = alert["outcome"] == "warn", alert["audit_probability"]
    sentences = [
        f"The pair has its alert for this cycle, as {alert['type']}, and asking again gives the same answer.",
        words.warning(alert),
    ]
    if alert["basis"] in _WHY:
        sentences.append(_WHY[alert["basis"]])
    elif alert["basis"] == "drawn":
        sentences.append(f"The chance of a warning was {words.percent(alert['warn_probability'])}.")
    if alert["response"] == "proceed":
        sentences.append("The user went on, so there is no further warning in this cycle.")
    return _Odds(float(warned), promise if warned else None, None if warned else promise, sentences)


def _undecided(conn: Connection, cycle: Row, kind: str, quit_at: float | None, queued: Row | None) -> _Odds:
    decider = load_context(conn, cycle["cycle_id"], None).decider
    purse = Purse(cycle["remaining"], cycle["alerts"], cycle["warnings"])
    warnable = queued is None or queued["source"] == "gate"
    plan = decider.plan(purse, cycles.position(cycle, cycles.now(conn).timestamp()), warnable=warnable)
    index = decider.index[kind]
    alert_type, scheme = decider.terms.types[index], plan.scheme_for(index, warnable)

    def signal(draw: float | None) -> Signal:
        return choose_signal(alert_type, scheme, purse.remaining, draw, quit_at)

    if not warnable:
        return _Odds(0, None, signal(None).probability, ["The pair's alert is queued, and came too late to be warned."])
    # A draw under the scheme's share is warned, so these two stand for all.
    low, high = signal(0.0), signal(1.0)
    if high.signal == "warn":
        return _Odds(1, high.probability, None, [_WHY[high.basis]])
    if low.signal == "warn":
        return _Odds(
            scheme.warn_probability, low.probability, high.probability, ["Whether to warn is drawn at random."]
        )
    if low.basis in _WHY:
        why = _WHY[low.basis]
    elif plan.planned_unwarnable and not alert_type.reach:
        why = "The plan expects no alert of this type at the gate, since its reach is 0, so it warns none."
    elif plan.attacked is None:
        why = "The budget is enough to deter a snooper without a warning, so nobody is warned."
    else:
        why = f'The policy {plan.policy} does not warn this type at present; warn = "always" would.'
    return _Odds(0, None, low.probability, [why])


def _findings(config: Config, found: Row, asked_subject: str, merged: list[str]) -> tuple[Row, list[str]]:
    """The names of the rules and exemptions by what they did, and the same in words."""
    matches = found["matches"]
    named = {
        "rules": [rule.name for rule in config.rules if matches.get(rule.path)],
        "exemptions": [rule.name for rule in config.exemptions if matches.get(rule.path)],
        "failing": [path for path, matched in matches.items() if matched is None],
    }
    sentences = []
    if len(merged) > 1:
        sentences.append(f"Subject {asked_subject} is one with the merged records {', '.join(merged)}.")
    if found["problem"] in _PROBLEMS:
        cause = _PROBLEMS[found["problem"]].format(actors=config.actors, subjects=config.subjects)
        return named, [*sentences, f"{cause}, so the access would be logged and allowed, and count as unscreened."]
    for rule in config.rules + config.exemptions:
        if matches.get(rule.path):
            kind = "exemption" if rule.exempts else "rule"
            sentences.append(f"The {kind} {rule.name} matches{f': {rule.explain}' if rule.explain else '.'}")
    if found["problem"]:
        failing = ", ".join(named["failing"]) or "subjects.merged_into"
        sentences.append(f"These raise an error, so the screening is incomplete: {failing}. Run `sagdb doctor`.")
    if found["type"] is None:
        cause = "The access is exempt" if named["rules"] else "No rule matches"
        sentences.append(f"{cause}, so it would be logged and allowed, with no alert, warning or audit.")
    return named, sentences


def explain(conn: Connection, actor: str, subject: str, action: str = "read") -> Row:
    """One row. Its odds are None where there would be no alert, and `explanation` is the whole in sentences."""
    config = settings.load(conn)
    cycles.open_due(conn)
    cycle, found = cycles.find(conn), pairs.screening(conn, actor, subject, action)
    assert cycle is not None
    pair = (found["actor_key"], found["subject_key"])
    merged = [] if found["problem"] else pairs.same_subjects(conn, subject)
    named, sentences = _findings(config, found, subject, merged)
    alerts, odds = pairs.alerts(conn, cycle["cycle_id"], *pair), None
    alert = next((a for a in alerts if a["ticket"] == found["meets"] or a["type"] == found["type"]), None)
    if found["quiet"]:
        sentences.append(
            "The pair got through on these rules lately, or was judged appropriate, so under cycle.quiet or "
            "cycle.cleared the access would be logged and allowed, with no alert."
        )
    elif found["type"]:
        if alert and alert["signal"]:
            odds = _decided(alert)
        else:
            promises = [a["audit_probability"] for a in alerts if a["outcome"] == "warn" and a["response"] != "proceed"]
            promises += [promise for promise in [pairs.promise_quit(conn, *pair)] if promise is not None]
            odds = _undecided(conn, cycle, found["type"], max(promises, default=None), alert)
        sentences += [f"It raises an alert of the type {found['type']}.", *odds.sentences]
        if not (alert and alert["signal"]) and not queue.health(conn)["workers"]:
            outcome = config.cycle.on_timeout
            sentences.append(f"No worker is running, so a request would time out and get `{outcome}` instead.")
        sentences.append("An audit's chance is the least that is promised: a close adds any budget that is unspent.")
    sentences += [f"An earlier access raised {a['type']} in this cycle." for a in alerts if a is not alert]
    return {
        "actor": pair[0],
        "actor_name": found["actor_name"],
        "subject": pair[1],
        "subject_name": found["subject_name"],
        "action": action,
        **named,
        "problem": found["problem"],
        "type": found["type"],
        "warn_probability": odds and odds.warned,
        "audit_probability": odds and odds.audited,
        "audit_if_warned": odds and odds.if_warned,
        "audit_if_silent": odds and odds.if_silent,
        "ticket": alert and alert["ticket"],
        "explanation": sentences,
    }
