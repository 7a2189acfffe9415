"""The running cycle and the machinery's health, at a glance."""

from sagdb.cases import cases, deadlines
from sagdb.db import cycles, queue, settings
from sagdb.db.connection import Connection, Row
from sagdb.deciding.reach import Reach
from sagdb.game.estimate import proportion
from sagdb.installation import arrivals
from sagdb.reporting import queries
from sagdb.words import mail_troubles


def _types(conn: Connection, reach: Reach, cycle_id: int) -> list[Row]:
    counted = {found["type"]: found for found in queries.by_type(conn, cycle_id)}
    responses = {found["type"]: found for found in queries.first_responses(conn)}
    configured = {spec.name: spec.payoffs.quit_probability for spec in reach.config.types}
    reaches = {spec.name: (spec.payoffs.reach, reach.basis(spec)) for spec in reach.config.types}
    types = []
    for name in configured | counted:
        answered = responses[name]["answered"] if name in responses else 0
        share = proportion(responses[name]["quits"] / answered, answered) if answered else None
        types.append(
            {"type": name, "alerts": 0, "warnings": 0, "quits": 0, "timeouts": 0}
            | counted.get(name, {})
            | {
                "quit_probability": configured.get(name),
                "estimated_quit_probability": share and share.value,
                "estimate_low": share and share.low,
                "estimate_high": share and share.high,
                "responses": answered,
            }
            | dict(zip(("reach", "reach_basis"), reaches.get(name, (None, None)), strict=True))
        )
    return types


def status(conn: Connection) -> Row:
    latest = settings.load(conn)
    cycles.open_due(conn)
    cycle = cycles.find(conn)
    assert cycle is not None
    config = latest.under(settings.load(conn, cycle["config_version"]))
    reach = Reach(conn, config, cycle["cycle_id"])
    types = _types(conn, reach, cycle["cycle_id"])
    health = queue.health(conn, compare=True)
    compared = {key: health.pop(key) for key in ("faults", "cautions")}
    later = {key: health.pop(key) for key in ("backlog", "backlog_age", *queue.MAIL_HEALTH)}
    return {
        **{key: cycle[key] for key in ("cycle_id", "starts_at", "ends_at", "budget", "reserve", "remaining")},
        "policy": config.cycle.policy,
        **{key: sum(t[key] for t in types) for key in ("alerts", "warnings", "quits", "timeouts")},
        **health,
        "solver_fallbacks": cycles.fallbacks(conn),
        "cycles_to_close": len(cycles.awaiting_close(conn)),
        "open_audits": cases.open_count(conn),
        "commitment": cycle["commitment"],
        "types": types,
        **compared,
        "under_min_audit": queries.under_floor(conn, cycle["cycle_id"], config.cycle.min_audit),
        **later,
        "reach_doubts": [f"{doubt.detail}. To mend it, {doubt.mend}" for doubt in reach.doubts()],
        **deadlines.summary(conn, latest),
        "ways_in": arrivals.ways_in(conn, latest),
        "missing_days": arrivals.missing_days(conn, latest),
    }


def concerns(state: Row) -> list[str]:
    """What in a status needs someone to act."""
    found = []
    for lead, details in (("The installation is faulty", state.get("faults")), ("Check", state.get("cautions"))):
        if details:
            more = [f"and {len(details) - 3} more"] if details[3:] else []
            found.append(f"{lead}: {'; '.join(details[:3] + more)}. Run `sagdb doctor`.")
    for silence in arrivals.silences(state.get("ways_in", []), state.get("missing_days", [])):
        found.append(f"{silence.detail}; {silence.mend}.")
    if not state["workers"]:
        found.append("No worker is running, so requests get the timeout outcome. Start `sagdb worker`.")
    if state["failing_rules"]:
        found.append(f"These raise errors: {', '.join(state['failing_rules'])}. Run `sagdb doctor`.")
    if stuck := state["unscreened"] - state.get("backlog", 0):
        found.append(f"Unscreened accesses: {stuck}. Run `sagdb doctor`.")
    if (age := state.get("backlog_age") or 0) > queue.SLOW_QUEUE_SECONDS:
        found.append(f"Screening is {age:.0f} s behind. Accesses that wait: {state['backlog']}. Run `sagdb doctor`.")
    if state["set_aside"]:
        found.append(f"Alerts that could not be decided: {state['set_aside']}. Run `sagdb doctor`.")
    if state["solver_fallbacks"]:
        found.append(f"The solver failed. Alerts decided by the fallback to sse: {state['solver_fallbacks']}.")
    if state.get("under_min_audit"):
        found.append(f"The budget could not pay for min_audit. Alerts promised less: {state['under_min_audit']}.")
    found += [f"{detail}; {mend}." for detail, mend in (*deadlines.troubles(state), *mail_troubles(state))]
    found += [f"Reach: {doubt}." for doubt in state.get("reach_doubts", [])]
    if state["cycles_to_close"]:
        found.append(f"Cycles that have ended and await `sagdb close-cycle`: {state['cycles_to_close']}.")
    return found
