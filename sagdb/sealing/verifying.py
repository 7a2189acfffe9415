"""`verify`: recompute every seal, and replay every draw and every charge."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from psycopg import DataError

from sagdb.db import cycles
from sagdb.db.connection import Connection, Row
from sagdb.errors import SagdbError
from sagdb.game import Scheme
from sagdb.game.chance import commitment, uniform
from sagdb.sealing import belongings, seals, snapshot
from sagdb.sealing.closing import draw_cycle, seal_hash

_TOLERANCE = 1e-6
_OF_CYCLE = {part.name for part in seals.OF_CYCLE}
_NOT_IN_CHAIN = "the seal {} is not in the chain: history was rewritten or cut short"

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
    pruned_rows: Counter[int] = field(default_factory=Counter)
    """How many rows under this seal `prune --cases` has removed, by the cycle that they went with."""
    cases_pruned: bool = False
    """Whether its own alerts and cases are gone, with a record of it."""

    @property
    def caveat(self) -> str:
        """What could not be checked in this cycle, if anything."""
        gone = [f"accesses of {', '.join(sorted(self.pruned))}"] * bool(self.pruned)
        gone += ["its alerts and cases"] * self.cases_pruned
        gone += [
            f"rows about cycle {n} ({count})" for n, count in sorted(self.pruned_rows.items()) if n != self.cycle_id
        ]
        if gone:
            return f"{', and '.join(gone)} were pruned and cannot be checked"
        return "" if self.seal else "not closed yet: only the budget's arithmetic is checked"


class _Pruned(NamedTuple):
    """The records that `prune` could have written."""

    months: list[Row]
    cycles: dict[int, int]
    """The cycle of each record in sagdb.case_pruning."""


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


def _excused(conn: Connection, missing: list[tuple[str, str]], pruned: _Pruned, own: int) -> dict[tuple[str, str], int]:
    """Those of a seal's missing rows that are on record as pruned, each with the cycle that it went with."""
    if not (missing and pruned.cycles):
        return {}
    # Keys of the parts that belong to a cycle by name, such as a ledger's steps, repeat from cycle to cycle.
    wanted = [(part, key) for part, key in missing if part in belongings.SEALED and part not in _OF_CYCLE]
    query = """SELECT part, key, pruning_id FROM sagdb.pruned_row
               WHERE (part, key) IN (SELECT * FROM unnest(%s::text[], %s::text[])) ORDER BY pruning_id"""
    found = conn.execute(query, [[part for part, _ in wanted], [key for _, key in wanted]]).fetchall()
    query = "SELECT part, key, pruning_id FROM sagdb.pruned_row WHERE pruning_id = ANY (%s) AND part = ANY (%s)"
    records = [record for record, cycle_id in pruned.cycles.items() if cycle_id == own]
    found += conn.execute(query, [records, list(_OF_CYCLE & belongings.SEALED.keys())])
    return {(part, key): pruned.cycles[record] for part, key, record in found if record in pruned.cycles}


def _evidence(conn: Connection, seal: Row, present: seals.Manifest, pruned: _Pruned, result: Verified) -> None:
    sealed = seal["manifest"]
    prunable = {pruning["month"] for pruning in pruned.months if pruning["logged_at"] >= seal["closed_at"]}
    missing = [(part, key) for part, keys in sealed.items() for key in keys if key not in present.get(part, {})]
    excused = _excused(conn, missing, pruned, seal["cycle_id"])
    for part in sorted(sealed.keys() | present.keys()):
        then, now = sealed.get(part, {}), present.get(part, {})
        for key in sorted(then.keys() | now.keys()):
            if then.get(key) == now.get(key):
                continue
            change = "added" if key not in then else "removed" if key not in now else "altered"
            if change == "removed" and (part, key) in excused:
                result.pruned_rows[excused[part, key]] += 1
            elif part not in seals.ACCESS_PARTS:
                result.problems.append(f"{part} {key} was {change}")
            elif change == "removed" and seals.month_of(key) in prunable:
                result.pruned.add(seals.month_of(key))
            else:
                ids, change = seals.ids_of(key), change.replace("altered", "altered, added or removed")
                where = f"access_id {ids.start} to {ids.stop - 1}, {seals.month_of(key)}"
                result.problems.append(f"{part} were {change} ({where})")


def _left_behind(conn: Connection, cycle: Row) -> Iterator[str]:
    gone = belongings.recorded(conn, cycle["cycle_id"])
    for part, key in belongings.present(conn, belongings.scope(conn, cycle, gone)):
        if (part, key) in gone:
            yield f"{part} {key} is on record as pruned, and is there"
        elif belongings.SEALED[part].final:
            yield f"{part} {key} is there, though `prune` removes a cycle's cases whole"


def _check_cycle(conn: Connection, summary: Row, previous: str | None, pruned: _Pruned) -> Verified:
    cycle_id = summary["cycle_id"]
    result = Verified(cycle_id, summary["seal"], cases_pruned=cycle_id in pruned.cycles.values())
    cycle, seal = cycles.find(conn, cycle_id), seals.stored_one(conn, cycle_id, with_manifest=True)
    assert cycle is not None
    alerts, ledger = cycles.decisions(conn, cycle_id), cycles.ledger(conn, cycle_id)
    result.problems += _left_behind(conn, cycle) if result.cases_pruned else _arithmetic(cycle, alerts, ledger)
    if seal is None:
        result.problems += ["it is closed, and its seal was removed"] if cycle["closed_at"] else []
        return result

    if seal_hash(seal) != seal["seal"]:
        result.problems.append("its seal is not the hash of the seal's contents")
    if seal["previous"] != previous:
        result.problems.append("the chain is broken: its seal does not follow that of the cycle before")
    if seal["closed_at"] != cycle["closed_at"]:
        result.problems.append("its time of closing was altered")
    _evidence(conn, seal, seals.manifest(conn, cycle_id, seals.window(conn, cycle, seal["in_flight"])), pruned, result)

    secret = bytes.fromhex(summary["secret"] or "")
    if commitment(secret) != cycle["commitment"]:
        result.problems.append("its secret does not match the commitment made when it opened")
    elif not result.cases_pruned:
        result.problems += _signals(alerts, secret)
        result.problems += _draw(draw_cycle(cycle, alerts, ledger, secret), cycles.stored_draw(conn, cycle_id))
    return result


def _verify_cycle(summary: Row, previous: str | None, pruned: _Pruned, conn: Connection) -> Verified:
    try:
        with conn.transaction():
            return _check_cycle(conn, summary, previous, pruned)
    except (ArithmeticError, AttributeError, TypeError, ValueError, DataError) as error:
        problem = f"its evidence is malformed, and cannot be replayed ({type(error).__name__})"
        return Verified(summary["cycle_id"], summary["seal"], [problem])


def _strays(conn: Connection) -> Verified:
    return Verified(None, problems=[f"there are {found['count']} {found['what']}" for found in seals.strays(conn)])


def _starting_between(conn: Connection, first: date | None, last: date | None) -> set[int]:
    found = set(cycles.cycle_ids_between(conn, first, last))
    if not found:
        raise SagdbError("no cycle starts on those days; widen the range")
    return found


def _sealed_by(conn: Connection, chain: dict[int, str | None], kept: str) -> int | None:
    """The cycle that has this seal, and whose stored seal still hashes to it."""
    for cycle_id in (number for number, seal in chain.items() if seal == kept):
        stored = seals.stored_one(conn, cycle_id, with_manifest=True)
        if stored and seal_hash(stored) == kept:
            return cycle_id
    return None


def _kept_seals(kept_seals: tuple[str, ...], checked: set[str], outside: set[str | None]) -> Iterator[str]:
    for kept in kept_seals:
        if (seal := kept.strip().lower()) in checked:
            continue
        if seal in outside:
            yield f"the seal {kept} is of a cycle outside these days, and was not checked"
        else:
            yield _NOT_IN_CHAIN.format(kept)


def verify(
    conn: Connection,
    cycle_id: int | None = None,
    kept_seals: tuple[str, ...] = (),
    progress: Callable[[], object] = lambda: None,
    *,
    first: date | None = None,
    last: date | None = None,
    begin: Callable[[int], object] = lambda _: None,
    since: str | None = None,
    jobs: int = 1,
) -> list[Verified]:
    """Verify every cycle, or one, or those that start from `first` to `last`, or those after the seal `since`.

    Each of `kept_seals` must be the seal of one of them. `begin` is told how many there are, and `progress` is
    called after each. Each of the `jobs` after the first opens a connection like `conn`.
    """
    if jobs < 1:
        raise SagdbError("verifying takes at least one job")
    ranged = first is not None or last is not None
    with snapshot.frozen(conn):
        every, records = seals.revealed(conn), seals.case_prunings(conn)
        pruned = _Pruned(
            seals.prunings(conn), {r["pruning_id"]: r["cycle_id"] for r in records if r["possible"] and r["cycle_id"]}
        )
        chain = {summary["cycle_id"]: summary["seal"] for summary in every}
        if cycle_id is not None and cycle_id not in chain:
            raise SagdbError(f"there is no cycle {cycle_id}; `sagdb status` shows the running one")
        chosen = [summary for summary in every if cycle_id in (None, summary["cycle_id"])]
        if ranged:
            within = _starting_between(conn, first, last)
            chosen = [summary for summary in chosen if summary["cycle_id"] in within]
        if since is not None:
            if (after := _sealed_by(conn, chain, since.strip().lower())) is None:
                return [Verified(None, problems=[_NOT_IN_CHAIN.format(since)])]
            chosen = [summary for summary in chosen if summary["cycle_id"] > after]

        results, whole = [], Verified(None)
        whole.problems += [f"cycle {a + 1} was removed" for a, b in pairwise([0, *chain]) if b != a + 1]
        whole.problems += [
            f"pruning of cases {record['pruning_id']} is no record that `prune` could have written, and excuses nothing"
            for record in records
            if not record["possible"]
        ]

        def done(result: Verified) -> None:
            if result.cycle_id is None:
                whole.problems += result.problems
            else:
                results.append(result)
                progress()

        begin(len(chosen))
        tasks: list[Callable[[Connection], Verified]] = [_strays] * (cycle_id is None and not ranged and since is None)
        tasks += [partial(_verify_cycle, each, chain.get(each["cycle_id"] - 1), pruned) for each in chosen]
        snapshot.side_by_side(conn, tasks, jobs, done)
    checked = {summary["seal"] for summary in chosen} | ({since.strip().lower()} if since else set())
    whole.problems += _kept_seals(kept_seals, checked, set(chain.values()) if ranged or since else set())
    return [*results, whole] if whole.problems else results
