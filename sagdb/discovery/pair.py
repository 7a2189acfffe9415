"""Finding an actor and a subject who match a rule, so that a new user can see a warning."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from sagdb.discovery import words
from sagdb.discovery.joins import quoted
from sagdb.discovery.parties import Party
from sagdb.discovery.probe import Probe
from sagdb.discovery.rules import MILES, Rule, Type, types_of

_MILES_A_DEGREE = 69.09
_NEAREST = 300
_TRIES = 8
_PLACEHOLDERS = {"", "unknown", "na", "none", "null", "homeless", "nfa", "xxx", "test"}
_STREETS = {"st", "street", "rd", "road", "ave", "avenue", "dr", "drive", "ln", "lane", "apt", "apartment", "unit"}
_CALLABLE = """SELECT count(*) FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
               WHERE nspname = 'sagdb' AND proname = 'same_name' AND has_schema_privilege(n.oid, 'USAGE')
                 AND has_function_privilege(p.oid, 'EXECUTE')"""

Matches = dict[str, set[str]]
"""For an actor's key, the keys of the subjects who match."""


@dataclass(frozen=True)
class Pair:
    actor: str
    subject: str
    type: Type
    certain: bool
    """Whether the rules themselves were run on it. Before `migrate`, a plainer comparison stands in for them."""


def _tokens(rule: Rule, value: str) -> set[str]:
    if rule.name in ("coworker", "own_record"):
        return {value}
    whole = "".join(word for word in words.fold(value) if rule.name != "same_address" or word not in _STREETS)
    parts = [part for part in words.fold(value) if len(part) > 4 and part.isalpha() and rule.name == "same_last_name"]
    return set() if whole in _PLACEHOLDERS else {whole, *parts}


def _neighbours(rule: Rule) -> Matches:
    homes = [
        sorted((lat, lon, key) for key, lat, lon in t.rows or [] if lon and abs(lat) <= 90 and abs(lon) <= 360)
        for t in (rule.actor, rule.subject)
        if t
    ]
    found: Matches = defaultdict(set)
    reach = 0.99 * MILES / _MILES_A_DEGREE
    for lat, lon, actor in homes[0]:
        start, end = bisect_left(homes[1], (lat - reach,)), bisect_left(homes[1], (lat + reach,))
        for other_lat, other_lon, subject in homes[1][start : min(end, start + _NEAREST)]:
            if math.hypot(lat - other_lat, (lon - other_lon) * math.cos(math.radians(lat))) <= reach:
                found[actor].add(subject)
    return found


def _matches(rule: Rule, actors: list[str]) -> Matches:
    if rule.actor is None:
        return dict.fromkeys(actors, marked) if (marked := {k for k, mark in rule.subject.rows or [] if mark}) else {}
    if rule.name == "neighbour":
        return _neighbours(rule)
    holders: dict[str, Matches] = defaultdict(lambda: defaultdict(set))
    for key, value, *rest in rule.subject.rows or []:
        for token in _tokens(rule, value):
            holders[token][_postal_code(rest)].add(key)
    found: Matches = {}
    for key, value, *rest in rule.actor.rows or []:
        own = _postal_code(rest)
        for token in _tokens(rule, value) & holders.keys():
            for code, subjects in holders[token].items():
                if code == own or not (code and own):
                    found[key] = found[key] | subjects if key in found else subjects
    return found


def _postal_code(rest: list[str | None]) -> str:
    return "".join(filter(None, rest)).replace(" ", "").upper()[:5]


def _type_of(matched: set[str], types: list[Type]) -> Type | None:
    fitting = [kind for kind in types if matched.issuperset(kind.rules)]
    return min(fitting, key=lambda kind: (len(kind.rules) != len(matched), kind.gravity), default=None)


def _likely(kind: Type, types: list[Type], matches: dict[str, Matches]) -> Iterator[tuple[str, str]]:
    for actor in sorted(matches[kind.rules[0]], key=lambda key: (len(key), key)):
        for subject in sorted(islice(set.intersection(*(matches[r].get(actor, set()) for r in kind.rules)), 50))[:3]:
            if _type_of({name for name, found in matches.items() if subject in found.get(actor, ())}, types) == kind:
                yield actor, subject


def _run(probe: Probe, parties: tuple[Party, Party], rules: list[Rule], keys: tuple[str, str]) -> set[str] | None:
    """The rules that the pair matches."""
    origins = ", ".join(f"{party.relation.sql} {party.alias}" for party in parties)
    chosen = " AND ".join(
        f"{party.alias}.{party.key.sql} = {quoted(key)}" for party, key in zip(parties, keys, strict=True)
    )
    tests = ", ".join(f"bool_or({rule.when})" for rule in rules)
    found = probe.ask(f"SELECT {tests} FROM {origins} WHERE {chosen}", "the rules' result for a sampled pair")
    return {rule.name for rule, matched in zip(rules, found[0], strict=True) if matched} if found else None


def find_pair(probe: Probe, actors: Party, subjects: Party, rules: list[Rule]) -> Pair | None:
    """A pair of the gravest type that the samples have one for."""
    keys = (probe.values(actors.relation, actors.key.name) or [])[:50]
    matches, types = {rule.name: _matches(rule, keys) for rule in rules}, types_of(rules)
    installed = probe.ask(_CALLABLE, "sagdb's functions") == [(1,)]
    for kind in sorted(types, key=lambda kind: kind.gravity):
        for pair in islice(_likely(kind, types, matches), _TRIES):
            matched = _run(probe, (actors, subjects), rules, pair) if installed else None
            if matched is None:
                return Pair(*pair, kind, certain=False)
            if (real := _type_of(matched, types)) and real.gravity <= kind.gravity:
                return Pair(*pair, real, certain=True)
    return None
