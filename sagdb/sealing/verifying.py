"""`verify`: recompute every seal, and replay every draw and every charge."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from sagdb.db import cycles
from sagdb.db.connection import Connection, Row
from sagdb.errors import SagdbError
from sagdb.game import Scheme
from sagdb.game.chance import commitment, uniform
from sagdb.sealing import seals
from sagdb.sealing.closing import draw_cycle, seal_hash

_TOLERANCE = 1e-6

NOT_COVERED = (
    "This verification is partial. It does not cover the evidence or the seals of other cycles, nor rows that "
    "belong to no cycle. A verdict or a late row is sealed by a later cycle, and is covered only with that one."
)


@dataclass
class Verified:
    """What `verify` found for one cycle, or with no `cycle_id` for the evidence as a whole."""

    cycle_id: int | None
    seal: str | None = None
    problems: list[str] = field(default_factory=list)
    pruned: set[str] = field(default_factory=set)
    """Months whose accesses are gone, with a record of it."""

    @property
    def caveat(self) -> str:
        """What could not be checked in this cycle, if anything."""
        if self.pruned:
            return f"accesses of {', '.join(sorted(self.pruned))} were pruned and cannot be checked"
        return "" if self.seal else "not closed yet: only the budget's arithmetic is checked"


def _differs(a: float, b: float) -> bool:
    return not abs(a - b) <= _TOLERANCE * max(1.0, abs(b))


def _arithmetic(cycle: Row, alerts: list[Row], ledger: list[Row]) -> Iterator[str]:
    if cycle["remaining"] is None:
        yield "its budget row was removed"
        return
    steps = sorted([*alerts, *ledger], key=lambda item: item["step"])
    if [item["step"] for item in steps] != list(range(1, cycle["step"] + 1)) or len(alerts) != cycle["alerts"]:
        yield f"the budget row counts {cycle['step']} charges and refunds, which are not the {len(steps)} stored"
    remaining = cycle["budget"] * (1 - cycle["reserve"])
    for item in steps:
        if "charge" in item:
            remaining -= item["charge"]
            if _differs(item["charge"], item["audit_probability"] * item["audit_cost"]):
                yield f"alert {item['ticket']} was not charged what it was promised"
        else:
            remaining += item["amount"] if item["kind"] == "quit" else -item["amount"]
        if remaining < -_TOLERANCE:
            yield f"the budget is overspent at step {item['step']}"
            return
    if _differs(cycle["remaining"], remaining):
        yield f"the remaining budget is {cycle['remaining']:.6f}, and the charges leave {remaining:.6f}"


def _signals(alerts: list[Row], secret: bytes) -> Iterator[str]:
    for alert in alerts:
        if alert["basis"] == "drawn":
            scheme = Scheme(*(alert[name] for name in Scheme._fields))
            warned = uniform(secret, "signal", alert["actor"], alert["subject"]) < scheme.warn_probability
            if alert["signal"] != ("warn" if warned else "silent"):
                yield f"the signal of alert {alert['ticket']} is not the one that the secret draws"
            elif _differs(alert["audit_probability"], scheme.audit_if_warned if warned else scheme.audit_if_silent):
                yield f"the promise to alert {alert['ticket']} is not that of its scheme"


def _draw(replayed: list[Row], stored: list[Row]) -> Iterator[str]:
    expected, found = ({item["ticket"]: item for item in items} for items in (replayed, stored))
    for ticket in sorted(expected.keys() | found.keys()):
        if expected.get(ticket) != found.get(ticket):
            yield f"the audit draw does not replay for alert {ticket}"


def _evidence(sealed: seals.Manifest, present: seals.Manifest, prunable: set[str], result: Verified) -> None:
    for part in sorted(sealed.keys() | present.keys()):
        then, now = sealed.get(part, {}), present.get(part, {})
        for key in sorted(then.keys() | now.keys()):
            if then.get(key) == now.get(key):
                continue
            change = "added" if key not in then else "removed" if key not in now else "altered"
            if part not in seals.ACCESS_PARTS:
                result.problems.append(f"{part} {key} was {change}")
            elif change == "removed" and seals.month_of(key) in prunable:
                result.pruned.add(seals.month_of(key))
            else:
                ids, change = seals.ids_of(key), change.replace("altered", "altered, added or removed")
                where = f"access_id {ids.start} to {ids.stop - 1}, {seals.month_of(key)}"
                result.problems.append(f"{part} were {change} ({where})")


def _verify_cycle(conn: Connection, summary: Row, previous: str | None, prunings: list[Row]) -> Verified:
    cycle_id = summary["cycle_id"]
    result = Verified(cycle_id, summary["seal"])
    cycle, seal = cycles.find(conn, cycle_id), seals.stored_one(conn, cycle_id, with_manifest=True)
    assert cycle is not None
    alerts, ledger = cycles.decisions(conn, cycle_id), cycles.ledger(conn, cycle_id)
    result.problems += _arithmetic(cycle, alerts, ledger)
    if seal is None:
        result.problems += ["it is closed, and its seal was removed"] if cycle["closed_at"] else []
        return result

    if seal_hash(seal) != seal["seal"]:
        result.problems.append("its seal is not the hash of the seal's contents")
    if seal["previous"] != previous:
        result.problems.append("the chain is broken: its seal does not follow that of the cycle before")
    if seal["closed_at"] != cycle["closed_at"]:
        result.problems.append("its time of closing was altered")
    present = seals.manifest(conn, cycle_id, seals.window(conn, cycle, seal["in_flight"]))
    prunable = {pruning["month"] for pruning in prunings if pruning["logged_at"] >= seal["closed_at"]}
    _evidence(seal["manifest"], present, prunable, result)

    secret = bytes.fromhex(summary["secret"] or "")
    if commitment(secret) != cycle["commitment"]:
        result.problems.append("its secret does not match the commitment made when it opened")
    else:
        result.problems += _signals(alerts, secret)
        result.problems += _draw(draw_cycle(cycle, alerts, ledger, secret), cycles.stored_draw(conn, cycle_id))
    return result


def _starting_between(conn: Connection, first: date | None, last: date | None) -> set[int]:
    found = set(cycles.cycle_ids_between(conn, first, last))
    if not found:
        raise SagdbError("no cycle starts on those days; widen the range")
    return found


def verify(
    conn: Connection,
    cycle_id: int | None = None,
    kept_seals: tuple[str, ...] = (),
    progress: Callable[[], object] = lambda: None,
    *,
    first: date | None = None,
    last: date | None = None,
    begin: Callable[[int], object] = lambda _: None,
) -> list[Verified]:
    """Verify every cycle, or one, or those that start from `first` to `last`.

    Each of `kept_seals` must be the seal of one of them. `begin` is told how many there are, and `progress` is
    called after each.
    """
    ranged = first is not None or last is not None
    with conn.transaction():
        conn.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL timezone = 'UTC'")
        every, prunings = seals.revealed(conn), seals.prunings(conn)
        chain = {summary["cycle_id"]: summary["seal"] for summary in every}
        if cycle_id is not None and cycle_id not in chain:
            raise SagdbError(f"there is no cycle {cycle_id}; `sagdb status` shows the running one")
        chosen = [summary for summary in every if cycle_id in (None, summary["cycle_id"])]
        if ranged:
            within = _starting_between(conn, first, last)
            chosen = [summary for summary in chosen if summary["cycle_id"] in within]
        begin(len(chosen))
        results = []
        for summary in chosen:
            try:
                results.append(_verify_cycle(conn, summary, chain.get(summary["cycle_id"] - 1), prunings))
            except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
                problem = f"its evidence is malformed, and cannot be replayed ({type(error).__name__})"
                results.append(Verified(summary["cycle_id"], summary["seal"], [problem]))
            progress()

        whole = Verified(None)
        numbers = [0, *chain]
        whole.problems += [f"cycle {a + 1} was removed" for a, b in pairwise(numbers) if b != a + 1]
        if cycle_id is None and not ranged:
            whole.problems += [f"there are {found['count']} {found['what']}" for found in seals.strays(conn)]
        sealed = {summary["seal"] for summary in chosen}
        for kept in kept_seals:
            if kept.strip().lower() in sealed:
                continue
            if ranged and kept.strip().lower() in chain.values():
                whole.problems.append(f"the seal {kept} is of a cycle outside these days, and was not checked")
            else:
                whole.problems.append(f"the seal {kept} is not in the chain: history was rewritten or cut short")
    return [*results, whole] if whole.problems else results
