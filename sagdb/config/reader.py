"""From a file to a `Config`: every check that needs no database."""

import json
import tomllib
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from sagdb.config.model import Config, CycleSettings, Party, Protect, Rule, TypeSpec, Watch
from sagdb.config.section import Section, suggestion
from sagdb.encoding import decode
from sagdb.errors import ConfigError
from sagdb.game import POLICIES, AlertType, GameError, Profile
from sagdb.game.planner import PACINGS
from sagdb.game.policies import check_profiles

DEFAULT_MESSAGE = "This access is logged and may be audited. Do you want to proceed?"
_SECTIONS = ("cycle", "actors", "subjects", "rules", "exemptions", "types", "profiles", "watch", "protect")
_PARTY = ("table", "key", "display", "several_rows")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EVENTS = ("insert", "update", "delete")
_ATTACKER = ("attacker_caught", "attacker_missed")
_PAYOFFS = ("auditor_caught", "auditor_missed", *_ATTACKER)
_OPTIONAL_PAYOFFS = ("audit_cost", "quit_probability", "quit_loss", "warn")


def starter() -> str:
    """The commented file that `sagdb init` writes: the paper's hospital."""
    return files("sagdb.config").joinpath("starter.toml").read_text(encoding="utf-8")


def read(path: Path, *, planning: bool = False) -> Config:
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}; `sagdb init` writes a starter") from None
    except UnicodeError:
        raise ConfigError(f"{path} is not text; save it as UTF-8") from None
    return parse(text, planning=planning)


def parse(text: str, *, planning: bool = False) -> Config:
    """With `planning`, the sections that name database tables may be left out."""
    try:
        document = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    except tomllib.TOMLDecodeError as error:
        hint = '; use straight quotes (")' if "“" in text or "”" in text else ""
        raise ConfigError(f"the configuration is not valid TOML: {error}{hint}") from None
    if planning:
        for party in ("actors", "subjects"):
            document.setdefault(party, {"table": party, "key": "id"})
    return from_document(document)


def from_document(document: dict[str, Any]) -> Config:
    root = Section("", document, (*_SECTIONS, "worker"))
    cycle = _cycle(root.table("cycle", tuple(CycleSettings.__annotations__), {}))
    rules = _rules(root, "rules")
    types = _types(root, rules)
    return Config(
        cycle=cycle,
        actors=_party(root.table("actors", (*_PARTY, "login"))),
        subjects=_party(root.table("subjects", _PARTY)),
        rules=rules,
        exemptions=_rules(root, "exemptions"),
        types=types,
        profiles=_profiles(root, types),
        watches=tuple(_watch(entry) for entry in root.table_list("watch", tuple(Watch.__annotations__))),
        protects=tuple(
            Protect(entry.text("table"), entry.text("subject"))
            for entry in root.table_list("protect", ("table", "subject"))
        ),
        notify=root.table("worker", ("notify",), {}).flag("notify", True),
        document=json.loads(json.dumps(document, default=str)),
    )


def _cycle(section: Section) -> CycleSettings:
    timezone = section.text("timezone", "UTC").replace("utc", "UTC")
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise section.error("timezone", f"{timezone!r} is unknown; write as in America/Chicago") from None
    length = section.duration("length", "1 day", "1 hour", "1 month")
    monthly = length == timedelta(days=31) and "mo" in section.text("length").lower()
    weekend = [day.lower() for day in section.texts("weekend", _DAYS[5:])]
    for day in set(weekend) - set(_DAYS):
        raise section.error("weekend", f"cannot hold {day!r}; {suggestion(day, _DAYS)}")
    return CycleSettings(
        budget=section.number("budget", lambda v: v >= 0, "zero or positive"),
        timezone=timezone,
        length=None if monthly else length,
        reserve=section.number("reserve", lambda v: 0 <= v < 1, "a share from 0 to under 1", 0.01),
        policy=section.choice("policy", POLICIES, "ossp"),
        pacing=section.choice("pacing", PACINGS, "spread"),
        refund_quits=section.flag("refund_quits", True),
        timeout=section.duration("timeout", "500 ms", "1 ms", "1 hour"),
        on_timeout=section.choice("on_timeout", ("warn", "allow", "deny"), "warn"),
        margin=section.number("margin", lambda v: v >= 0, "zero or positive", 0),
        attacks=section.number("attacks", lambda v: v > 0, "positive", 1),
        rollback_threshold=section.number("rollback_threshold", lambda v: v >= 0, "zero or positive", 1),
        holidays=_holidays(section),
        weekend=tuple(_DAYS.index(day) for day in weekend),
        grace=section.duration("grace", "30 min", "0 s", "1 day"),
    )


def _holidays(section: Section) -> tuple[date, ...]:
    days = section.value("holidays", [])
    try:
        return tuple(date.fromisoformat(str(day)) for day in days)
    except (TypeError, ValueError):
        raise section.error("holidays", f"must be a list such as [2027-01-01], not {days!r}") from None


def _party(section: Section) -> Party:
    table, key = section.text("table"), section.text("key")
    display, login = section.texts("display", ()), section.optional_text("login")
    return Party(table, key, display, login, section.flag("several_rows", False))


def _rules(root: Section, key: str) -> tuple[Rule, ...]:
    return tuple(
        Rule(name, section.text("when"), section.optional_text("explain"), exempts=key == "exemptions")
        for name, section in root.named_tables(key, ("when", "explain"))
    )


def _types(root: Section, rules: tuple[Rule, ...]) -> tuple[TypeSpec, ...]:
    known = [rule.name for rule in rules]
    if not known:
        raise ConfigError("rules is missing; add at least one [rules.NAME] with a `when`")
    by_rules: dict[tuple[str, ...], TypeSpec] = {}
    keys = ("rules", *_PAYOFFS, *_OPTIONAL_PAYOFFS, "expected_alerts", "message")
    for name, section in root.named_tables("types", keys):
        members = tuple(sorted(section.texts("rules")))
        if not members:
            raise section.error("rules", "is empty; name at least one rule")
        for member in set(members) - set(known):
            raise section.error("rules", f"names {member!r}, which is no rule; {suggestion(member, known)}")
        if members in by_rules:
            raise section.error("rules", f"are those of types.{by_rules[members].name}; remove one type")
        given = [*_PAYOFFS, *(key for key in _OPTIONAL_PAYOFFS if key in section.values)]
        try:
            payoffs = AlertType(name, **{key: section.value(key) for key in given})
        except GameError as error:
            raise ConfigError(f"types.{error}") from None
        expected = section.number("expected_alerts", lambda v: v >= 0, "zero or positive")
        by_rules[members] = TypeSpec(payoffs, members, expected, section.text("message", DEFAULT_MESSAGE))
    for name in known:
        if (name,) not in by_rules:
            raise ConfigError(f'rules.{name} has no type of its own; add [types.NAME] with rules = ["{name}"]')
    return tuple(by_rules.values())


def _profiles(root: Section, types: tuple[TypeSpec, ...]) -> tuple[Profile, ...]:
    profiles = []
    for name, section in root.named_tables("profiles", ("prior", "payoffs")):
        payoffs = {
            type_name: (entry.value("attacker_caught"), entry.value("attacker_missed"))
            for type_name, entry in section.named_tables("payoffs", _ATTACKER)
        }
        try:
            profiles.append(Profile(name, section.value("prior"), payoffs))
        except GameError as error:
            raise ConfigError(f"profiles.{error}") from None
    try:
        check_profiles([spec.payoffs for spec in types], profiles)
    except GameError as error:
        raise ConfigError(str(error)) from None
    return tuple(profiles)


def _watch(section: Section) -> Watch:
    events = tuple(dict.fromkeys(event.lower() for event in section.texts("on", ["insert"])))
    if not events or not set(events) <= set(_EVENTS):
        raise section.error("on", f"must list some of {', '.join(_EVENTS)}, not {list(events)!r}")
    return Watch(
        table=section.text("table"),
        actor=section.text("actor"),
        subject=section.text("subject"),
        at=section.optional_text("at"),
        action=section.optional_text("action"),
        where=section.optional_text("where"),
        on=events,
    )
