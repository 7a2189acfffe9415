"""`close-cycle`: screen and decide what is left, draw the audits, and seal the evidence."""

import hashlib
import json
import math
from datetime import UTC, datetime

from sagdb.db import cycles, deferred, queue, settings
from sagdb.db.connection import Connection, Row
from sagdb.deciding.dispatch import Dispatcher
from sagdb.errors import SagdbError
from sagdb.game.draw import Candidate, draw_audits, final_probabilities
from sagdb.sealing import seals

SEAL_FORMAT = 1


def _as_one(alerts: list[tuple[Row, Candidate]]) -> tuple[str, Candidate]:
    """Merge a pair's alerts, since it is drawn once: the gravest one's ticket, the highest promise, all the charges.

    Its cost is that of the alert that made this promise, since that is what the budget was charged for.
    """
    gravest, _ = min(alerts, key=lambda item: (item[0].get("auditor_missed") or 0, -item[0]["step"]))
    _, highest = max(alerts, key=lambda item: (item[1].promise, item[0] is gravest))
    held, repeater = math.fsum(each.held for _, each in alerts), any(each.repeater for _, each in alerts)
    return gravest["ticket"], highest._replace(held=held, repeater=repeater)


def draw_cycle(cycle: Row, alerts: list[Row], ledger: list[Row], secret: bytes) -> list[Row]:
    """The rows of sagdb.draw that a cycle's evidence and secret imply. `verify` replays this."""
    entries = {(entry["ticket"], entry["kind"]): entry for entry in ledger}
    first_quit: dict[str, tuple[datetime, int]] = {}
    for alert in alerts:
        if quit := entries.get((alert["ticket"], "quit")):
            moment = (quit["at"].astimezone(UTC), quit["step"])
            first_quit[alert["actor"]] = min(moment, first_quit.get(alert["actor"], moment))

    by_pair: dict[tuple[str, str], list[tuple[Row, Candidate]]] = {}
    for alert in alerts:
        quit, through = entries.get((alert["ticket"], "quit")), entries.get((alert["ticket"], "through"))
        if quit and not through:
            continue
        got_through = None
        if through:
            got_through = (through["at"].astimezone(UTC), through["step"])
        elif alert["outcome"] == "allow":
            got_through = (alert["raised_at"].astimezone(UTC), alert["step"])
        repeater = got_through is not None and first_quit.get(alert["actor"], got_through) < got_through
        held = alert["charge"] - (quit["amount"] if quit else 0.0) + (through["amount"] if through else 0.0)
        candidate = Candidate(
            alert["actor"],
            alert["subject"],
            alert["audit_probability"],
            alert["audit_cost"],
            held,
            repeater or bool(quit),
        )
        by_pair.setdefault((alert["actor"], alert["subject"]), []).append((alert, candidate))

    candidates = dict(map(_as_one, by_pair.values()))
    taking_part = list(candidates.values())
    probabilities = final_probabilities(taking_part, cycle["budget"], cycle["reserve"])
    drawn = draw_audits(taking_part, probabilities, secret)
    return [
        {"ticket": ticket, "probability": probability, "repeater": candidate.repeater, "drawn": chosen}
        for (ticket, candidate), probability, chosen in zip(candidates.items(), probabilities, drawn, strict=True)
    ]


def seal_hash(seal: Row) -> str:
    """The hash over a seal's contents, which include the seal before it."""
    contents = {key: seal[key] for key in ("cycle_id", "previous", "in_flight", "manifest")}
    contents["closed_at"] = seal["closed_at"].astimezone(UTC).isoformat(timespec="microseconds")
    contents["format"] = SEAL_FORMAT
    return hashlib.sha256(json.dumps(contents, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _close_one(conn: Connection, cycle_id: int) -> None:
    deferred.screen_all(conn, through=cycle_id)
    Dispatcher(conn, closing=cycle_id).drain()
    with conn.transaction():
        if not cycles.lock_for_close(conn, cycle_id):
            return
        begun, cycle = cycles.begin_close(conn, cycle_id), cycles.find(conn, cycle_id)
        assert cycle is not None
        alerts, ledger = cycles.decisions(conn, cycle_id), cycles.ledger(conn, cycle_id)
        cycles.store_draw(conn, cycle_id, draw_cycle(cycle, alerts, ledger, bytes(begun["secret"])))
        before = seals.stored_one(conn, cycle_id - 1)
        seal = {
            "cycle_id": cycle_id,
            "closed_at": begun["closed_at"],
            "in_flight": begun["in_flight"],
            "previous": before["seal"] if before else None,
            "manifest": seals.manifest(conn, cycle_id, seals.window(conn, cycle, begun["in_flight"])),
        }
        seals.store(conn, seal | {"seal": seal_hash(seal)})


def close_cycles(conn: Connection, *, now: bool = False, cycle_id: int | None = None) -> list[int]:
    """Close every cycle that has ended, or those up to `cycle_id`. Returns the ones to report."""
    settings.load(conn)
    cycles.open_due(conn)
    last = cycle_id
    if cycle_id is not None:
        cycle = cycles.find(conn, cycle_id)
        if cycle is None:
            raise SagdbError(f"there is no cycle {cycle_id}; `sagdb status` shows the running one")
        if cycle["closed_at"]:
            return [cycle_id]
        if not cycle["ended"] and not now:
            raise SagdbError(f"cycle {cycle_id} runs until {cycle['ends_at']}; add --now to end it early")
        now = not cycle["ended"]
    if now:
        last = cycles.end_now(conn)
    due = [found for found in cycles.awaiting_close(conn) if last is None or found <= last]
    for found in due:
        _close_one(conn, found)
    # A clock that steps back over a boundary dates accesses in the cycle before, so that one is checked too.
    conn.execute(
        "SELECT sagdb.mend_person_log(coalesce(%s, max(cycle_id)) - 1) FROM sagdb.cycle", [min(due, default=None)]
    )
    queue.make_partitions(conn)
    return due if last is None or last in due else [*due, last]
