"""Finding a cycle's leads, ranking them, and giving each a pair for a case."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from sagdb.db import cycles, settings
from sagdb.db.connection import Connection, Row
from sagdb.errors import SagdbError
from sagdb.leads import handling, hours, limits, readers, volume
from sagdb.leads import queries as log
from sagdb.leads.activity import Activity
from sagdb.leads.days import LOOK_BACK, Calendar, calendar_for
from sagdb.leads.scoring import LEAST_DAYS, THRESHOLD, Lead
from sagdb.words import named

COLUMNS = (
    *("kind", "score", "actor", "actor_name", "subject", "subject_name", "day", "sentence"),
    *("case_actor", "case_actor_name", "case_subject", "case_subject_name", "case_reason"),
    *("lead", "ticket", "verdict", "dismissed_by", "dismissed_at", "dismissed_for"),
)
_SCORERS = {"hours": hours.leads, "readers": readers.leads}
_SUBJECTS_FOR_PEERS = 30
# Names and merges are in the host's tables, where a change goes unseen. So findings are remembered for only so long.
_REMEMBERED_FOR, _MOST_REMEMBERED = timedelta(hours=1), 16


@dataclass(frozen=True)
class Findings:
    cycle: Row
    leads: list[Row]
    """Strongest first, with COLUMNS. A lead is about an `actor` or a `subject`, and the other is None."""
    judged: list[str]
    """The kinds that could be looked for."""
    notes: list[str]
    """What could not be seen, and what was assumed."""
    dismissed: list[Row] = field(default_factory=list)
    """The leads that an officer has put aside. They are not among `leads`."""


@dataclass(frozen=True)
class _Found:
    """What the log says of a cycle, whatever officers have done about it."""

    at: datetime
    leads: list[tuple[Row, set[str]]]
    """Each with the keys on the other side of that day's accesses."""
    judged: list[str]
    notes: list[str]


Memory = dict[object, _Found]


def _strong(found: Iterable[Lead | None]) -> list[Lead]:
    strong = (lead for lead in found if lead and lead.score >= THRESHOLD)
    return sorted(strong, key=lambda lead: (-lead.score, lead.kind, lead.key, lead.day))


def _row(conn: Connection, activity: Activity, lead: Lead, pairs: list[Row]) -> tuple[Row, set[str]]:
    """The case's pair is the one seen on the fewest earlier days, and among those the one with the most accesses."""
    party, other = ("subject", "actor") if lead.kind == "readers" else ("actor", "subject")
    earlier = Counter(pair[other] for pair in pairs if pair["day"] < LOOK_BACK)
    choices = [pair for pair in pairs if pair["day"] == lead.day and pair["hours"] & lead.hours]
    if not choices:
        raise SagdbError("accesses were retracted or pruned while the log was read; try again")
    # Among a crowd of equally new readers, the record stands out most in the day of the one who opened fewest others.
    load = {pair["actor"]: activity.opened[pair["actor"]].get(lead.day, 0) for pair in choices}
    pair = min(choices, key=lambda pair: (earlier[pair[other]], -pair["accesses"], load[pair["actor"]], pair[other]))
    names = dict(zip(("actor", "subject"), log.names(conn, pair["actor"], pair["subject"]), strict=True))
    noun = "patient" if party == "subject" else "user"
    who = named(lead.key, names[party]) if names[party] else f"{noun} {lead.key}"
    opening = f"The record of {who}" if party == "subject" else who if names[party] else f"User {lead.key}"
    sentence = reason = f"{opening} {lead.predicate}"
    if len(choices) > 1:
        reason += f" This pair is one of several ({len(choices):,}) behind the lead, and among the least usual."
    day = activity.calendar.dates[lead.day]
    row = {
        "kind": lead.kind,
        "score": round(lead.score, 1),
        party: lead.key,
        f"{party}_name": names[party],
        other: None,
        f"{other}_name": None,
        "day": day,
        "sentence": sentence,
        "case_actor": pair["actor"],
        "case_actor_name": names["actor"],
        "case_subject": pair["subject"],
        "case_subject_name": names["subject"],
        "case_reason": reason,
        "lead": hashlib.sha256(f"{lead.kind} {day} {lead.key}".encode()).hexdigest()[:10],
    }
    return row, {pair[other] for pair in pairs if pair["day"] == lead.day}


def _scored(activity: Activity, kinds: Iterable[str]) -> list[Lead]:
    """The leads by hours and by readers, as far as `kinds` has them."""
    return _strong(lead for kind in kinds if kind in _SCORERS for lead in _SCORERS[kind](activity))


def _leads(conn: Connection, span: log.Span, activity: Activity, kinds: list[str]) -> list[tuple[Row, set[str]]]:
    """The summary can only overstate a score. So it picks the people to look at, and their own accesses decide."""
    heavy = list(volume.candidates(activity)) if "volume" in kinds else []
    suspected = _scored(activity, kinds)
    actors = {actor for actor, _ in heavy} | {lead.key for lead in suspected if lead.kind == "hours"}
    subjects = {span.survivors.get(lead.key, lead.key) for lead in suspected if lead.kind == "readers"}
    subjects |= set(span.survivors.values())
    pairs = log.pairs(conn, span, list(actors), list(subjects))
    activity.look_closer(pairs, actors, subjects)
    by_actor, by_subject = defaultdict(list), defaultdict(list)
    for pair in pairs:
        by_actor[pair["actor"]].append(pair)
        by_subject[pair["subject"]].append(pair)
    opened: list[tuple[str, str]] = []
    for actor in {actor for actor, _ in heavy if activity.days_worked(actor) < LEAST_DAYS}:
        keys = sorted({pair["subject"] for pair in by_actor[actor]})
        opened += [(actor, key) for key in keys[:: 1 + len(keys) // _SUBJECTS_FOR_PEERS]]
    peers = volume.peers_of(activity, log.shared_subjects(conn, span, opened))
    confirmed = _scored(activity, {"readers", *(lead.kind for lead in suspected)})
    found = _strong([*confirmed, *(volume.judge(activity, a, day, peers.get(a, [])) for a, day in heavy)])
    return [
        _row(conn, activity, lead, (by_subject if lead.kind == "readers" else by_actor)[lead.key]) for lead in found
    ]


def _search(conn: Connection, calendar: Calendar, now: datetime, *, merges: bool) -> _Found:
    span = calendar.span
    # Records with few readers each may be merged into one with many.
    activity = Activity(calendar, log.summary(conn, span, 0 if merges else readers.LEAST_READERS))
    if merges:
        span = replace(span, survivors=log.merged(conn, activity.readers))
    blind = limits.unjudged(activity)
    kinds = [kind for kind in ("volume", "hours", "readers") if kind not in blind]
    notes = list(limits.notes(activity, blind, log.left_out(conn, span), now))
    return _Found(now, _leads(conn, span, activity, kinds) if kinds else [], kinds, notes)


def find_leads(conn: Connection, cycle_id: int | None = None, memory: Memory | None = None) -> Findings:
    """The leads of a cycle: by default the latest that has ended or, if none has, the running one.

    Calls that share a `memory`, at first an empty dict, search again only if the cycle's accesses have changed.
    """
    with log.reading(conn):
        latest = settings.load(conn)
        cycle = cycles.find(conn, log.latest_ended_cycle(conn) if cycle_id is None else cycle_id)
        if cycle is None:
            raise SagdbError(f"there is no cycle {cycle_id}; `sagdb status` shows the running one")
        now = cycles.now(conn)
        calendar = calendar_for(settings.load(conn, cycle["config_version"]), cycle["starts_at"], cycle["ends_at"], now)
        span = calendar.span
        key = memory is not None and (cycle["cycle_id"], span.until, repr(latest.document), log.version(conn, span))
        memory = {} if memory is None else memory
        if (found := memory.get(key)) is None or abs(now - found.at) > _REMEMBERED_FOR:
            for oldest in list(memory)[:-_MOST_REMEMBERED]:
                memory.pop(oldest, None)
            found = memory[key] = _search(conn, calendar, now, merges=bool(latest.subjects.merged_into))
        notes = list(found.notes)
        if cycle_id is None and cycle["ended"] and cycles.find(conn, cycle["cycle_id"] + 1) is None:
            notes.append(
                "No later cycle has been opened yet; `sagdb worker` or `sagdb status` opens those that are due."
            )
        standing, dismissed = handling.sort_out(conn, calendar, found.leads)
        return Findings(cycle, standing, found.judged, notes, dismissed)
