"""Finding a cycle's leads, ranking them, and giving each a pair for a case."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from sagdb.db import cycles, settings
from sagdb.db.connection import Connection, Row
from sagdb.errors import SagdbError
from sagdb.leads import hours, limits, readers, volume
from sagdb.leads import queries as log
from sagdb.leads.activity import Activity
from sagdb.leads.days import LOOK_BACK, calendar_for
from sagdb.leads.scoring import THRESHOLD, Lead
from sagdb.words import named

COLUMNS = (
    *("kind", "score", "actor", "actor_name", "subject", "subject_name", "day", "sentence"),
    *("case_actor", "case_actor_name", "case_subject", "case_subject_name", "case_reason"),
)


@dataclass(frozen=True)
class Findings:
    cycle: Row
    leads: list[Row]
    """Strongest first, with COLUMNS. A lead is about an `actor` or a `subject`, and the other is None."""
    judged: list[str]
    """The kinds that could be looked for."""
    notes: list[str]
    """What could not be seen, and what was assumed."""


def _strongest(found: Iterable[Lead | None]) -> list[Lead]:
    """Each person's strongest day for each kind, in order."""
    kept: dict[tuple[str, str], Lead] = {}
    for lead in sorted(filter(None, found), key=lambda lead: (-lead.score, lead.kind, lead.key, lead.day)):
        if lead.score >= THRESHOLD:
            kept.setdefault((lead.kind, lead.key), lead)
    return list(kept.values())


def _row(conn: Connection, activity: Activity, lead: Lead, pairs: list[Row]) -> Row:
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
    return {
        "kind": lead.kind,
        "score": round(lead.score, 1),
        party: lead.key,
        f"{party}_name": names[party],
        other: None,
        f"{other}_name": None,
        "day": activity.calendar.dates[lead.day],
        "sentence": sentence,
        "case_actor": pair["actor"],
        "case_actor_name": names["actor"],
        "case_subject": pair["subject"],
        "case_subject_name": names["subject"],
        "case_reason": reason,
    }


def _leads(conn: Connection, span: log.Span, activity: Activity, kinds: list[str]) -> list[Row]:
    odd = _strongest(hours.leads(activity)) if "hours" in kinds else []
    crowded = _strongest(readers.leads(activity)) if "readers" in kinds else []
    heavy = list(volume.candidates(activity)) if "volume" in kinds else []
    actors = {actor for actor, _ in heavy}
    by_actor, by_subject = defaultdict(list), defaultdict(list)
    for pair in log.pairs(conn, span, [*actors, *(lead.key for lead in odd)], [lead.key for lead in crowded]):
        by_actor[pair["actor"]].append(pair)
        by_subject[pair["subject"]].append(pair)
    # The cycle's own accesses choose the peers only of someone who has no habit.
    opened = {
        (actor, pair["subject"])
        for actor in actors
        for pair in by_actor[actor]
        if pair["day"] < LOOK_BACK or activity.habit(actor, pair["day"]) is None
    }
    peers = volume.peers_of(activity, log.shared_subjects(conn, span, list(opened)))
    found = _strongest([*odd, *crowded, *(volume.judge(activity, a, day, peers.get(a, [])) for a, day in heavy)])
    return [
        _row(conn, activity, lead, (by_subject if lead.kind == "readers" else by_actor)[lead.key]) for lead in found
    ]


def find_leads(conn: Connection, cycle_id: int | None = None) -> Findings:
    """The leads of a cycle: by default the latest that has ended or, if none has, the running one."""
    with log.reading(conn):
        latest = settings.load(conn)
        cycle = cycles.find(conn, log.latest_ended_cycle(conn) if cycle_id is None else cycle_id)
        if cycle is None:
            raise SagdbError(f"there is no cycle {cycle_id}; `sagdb status` shows the running one")
        now = cycles.now(conn)
        calendar = calendar_for(settings.load(conn, cycle["config_version"]), cycle["starts_at"], cycle["ends_at"], now)
        span = calendar.span
        if latest.subjects.merged_into:
            span = replace(span, survivors=log.survivors(conn, span))
        activity = Activity(calendar, log.tallies(conn, span, readers.LEAST_READERS))
        blind = limits.unjudged(activity)
        kinds = [kind for kind in ("volume", "hours", "readers") if kind not in blind]
        notes = list(limits.notes(activity, blind, log.left_out(conn, span), now))
        if cycle_id is None and cycle["ended"] and cycles.find(conn, cycle["cycle_id"] + 1) is None:
            notes.append(
                "No later cycle has been opened yet; `sagdb worker` or `sagdb status` opens those that are due."
            )
        return Findings(cycle, _leads(conn, span, activity, kinds), kinds, notes)
