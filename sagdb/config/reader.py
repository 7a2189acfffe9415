"""From a file to a `Config`: every check that needs no database."""

import json
import re
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from sagdb.config.cds_hooks import read_hooks
from sagdb.config.feeds import read_feeds
from sagdb.config.follow_up import read_steps
from sagdb.config.mail import read_mail
from sagdb.config.model import Config, CycleSettings, Party, Protect, Rule, Watch
from sagdb.config.pasted import load_pasted
from sagdb.config.payoffs import DEFAULT_MESSAGE as DEFAULT_MESSAGE
from sagdb.config.payoffs import read_profiles, read_types
from sagdb.config.section import Section, suggestion
from sagdb.encoding import decode
from sagdb.errors import ConfigError, Problems
from sagdb.game import POLICIES
from sagdb.game.planner import PACINGS
from sagdb.game.population import DOUBT, UNAWARE

_SECTIONS = ("cycle", "actors", "subjects", "rules", "exemptions", "types", "profiles", "watch", "protect")
_PARTY = ("table", "key", "display", "several_rows")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EVENTS = ("insert", "update", "delete")


def starter(*, targeted: bool = False) -> str:
    """A commented file: the paper's hospital. With `targeted`, it has the policy that `sagdb init` recommends."""
    text = files("sagdb.config").joinpath("starter.toml").read_text(encoding="utf-8")
    if targeted:
        text = text.replace('# policy = "ossp"  ', 'policy = "targeted"').replace(
            "# even_share = 0", "even_share = 0.2"
        )
    return text


def read(path: Path, *, planning: bool = False, problems: Problems | None = None) -> Config:
    """Read and check a configuration file. See `from_document` for `problems`."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}; `sagdb init` writes a starter") from None
    except UnicodeError:
        raise ConfigError(f"{path} is not text; save it as UTF-8") from None
    return parse(text, planning=planning, problems=problems)


def parse(text: str, *, planning: bool = False, problems: Problems | None = None) -> Config:
    """With `planning`, the sections that name database tables may be left out."""
    document = load_pasted(text)
    if planning:
        for party in ("actors", "subjects"):
            document.setdefault(party, {"table": party, "key": "id"})
    return from_document(document, problems=problems)


def from_document(document: dict[str, Any], *, problems: Problems | None = None) -> Config:
    """It raises all the errors that it finds, as one.

    Given `problems`, it adds them to that instead. The result then has stand-ins, and is only good for finding more.
    """
    found = Problems() if problems is None else problems
    root = Section("", document, (*_SECTIONS, "worker", "mail", "follow_up", "cds_hooks", "feed"), found)
    cycle = _cycle(root.table("cycle", tuple(CycleSettings.__annotations__), {}))
    rules = _rules(root, "rules")
    types = read_types(root, rules, cycle.budget)
    config = Config(
        cycle=cycle,
        actors=_party(root.table("actors", (*_PARTY, "login", "email", "manager_email"))),
        subjects=_party(root.table("subjects", (*_PARTY, "merged_into"))),
        rules=rules,
        exemptions=_rules(root, "exemptions"),
        types=types,
        profiles=read_profiles(root, types),
        watches=tuple(_watch(entry) for entry in root.table_list("watch", tuple(Watch.__annotations__))),
        protects=tuple(_protect(entry) for entry in root.table_list("protect", tuple(Protect.__annotations__))),
        notify=root.table("worker", ("notify",), {}).flag("notify", True),
        document=json.loads(json.dumps(document, default=str)),
        mail=read_mail(root),
        follow_ups=read_steps(root, cycle.weekend),
        cds_hooks=read_hooks(root),
        feeds=read_feeds(root),
    )
    if problems is None:
        found.refuse()
    return config


def _cycle(section: Section) -> CycleSettings:
    timezone = section.text("timezone", "UTC").replace("utc", "UTC")
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        section.refuse("timezone", f"{timezone!r} is unknown; write as in America/Chicago")
        timezone = "UTC"
    length = section.duration("length", "1 day", "1 hour", "1 month")
    monthly = length == timedelta(days=31) and "mo" in section.text("length").lower()
    given = section.values
    weekend = [day.lower() for day in section.texts("weekend", _DAYS[5:])]
    for day in set(weekend) - set(_DAYS):
        section.refuse("weekend", f"cannot hold {day!r}; {suggestion(day, _DAYS)}")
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
        weekend=tuple(_DAYS.index(day) for day in weekend if day in _DAYS),
        grace=section.duration("grace", "30 min", "0 s", "1 day"),
        starts=_starts(section),
        doubt=section.number("doubt", lambda v: 0 <= v <= 10, "from 0 to 10", DOUBT),
        unaware=section.number("unaware", lambda v: 0 <= v <= 1, "a share from 0 to 1", UNAWARE),
        min_audit=section.number("min_audit", lambda v: 0 <= v <= 1, "a probability from 0 to 1", 0),
        max_warnings=section.number("max_warnings", lambda v: v >= 0, "zero or positive")
        if "max_warnings" in given
        else None,
        quiet=section.duration("quiet", "0 s", "0 s", "10 years") or None,
        cleared=section.duration("cleared", "0 s", "0 s", "10 years") or None,
        notice_every=section.duration("notice_every", "30 days", "0 s", "10 years"),
        max_notices=int(section.number("max_notices", lambda v: 0 <= v < 1e9 and v == int(v), "a whole number", 200)),
        review_within=section.duration("review_within", "", "1 hour", "10 years") if "review_within" in given else None,
        even_share=section.number("even_share", lambda v: 0 <= v <= 1, "a share from 0 to 1", 0),
    )


def _starts(section: Section) -> timedelta:
    """Read `starts`, the time at which a day begins. It may be text, or TOML's own local time."""
    written = section.value("starts", "00:00")
    if found := re.fullmatch(r"\s*([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?\s*", str(written)):
        return timedelta(hours=int(found[1]), minutes=int(found[2]))
    section.refuse("starts", f'must be a time of day from "00:00" to "23:59", not {written!r}')
    return timedelta(0)


def _holidays(section: Section) -> tuple[date, ...]:
    days = section.value("holidays", [])
    try:
        return tuple(date.fromisoformat(str(day)) for day in days)
    except (TypeError, ValueError):
        section.refuse("holidays", f"must be a list such as [2027-01-01], not {days!r}")
        return ()


def _party(section: Section) -> Party:
    table, key = section.text("table"), section.text("key")
    display, login = section.texts("display", ()), section.optional_text("login")
    optional = (section.optional_text(name) for name in ("merged_into", "email", "manager_email"))
    return Party(table, key, display, login, section.flag("several_rows", False), *optional)


def _rules(root: Section, key: str) -> tuple[Rule, ...]:
    exempts = key == "exemptions"
    return tuple(
        Rule(
            name,
            section.text("when"),
            section.optional_text("explain"),
            exempts,
            section.texts("show") if "show" in section.values else None,
        )
        for name, section in root.named_tables(key, ("when", "explain") if exempts else ("when", "explain", "show"))
    )


def _watch(section: Section) -> Watch:
    events = tuple(dict.fromkeys(event.lower() for event in section.texts("on", ["insert"])))
    if not events or not set(events) <= set(_EVENTS):
        section.refuse("on", f"must list some of {', '.join(_EVENTS)}, not {list(events)!r}")
    return Watch(
        table=section.text("table"),
        actor=section.text("actor"),
        subject=section.text("subject"),
        at=section.optional_text("at"),
        action=section.optional_text("action"),
        where=section.optional_text("where"),
        on=events,
        context=section.texts("context", ()),
        screen=section.choice("screen", ("now", "later"), "now"),
    )


def _protect(section: Section) -> Protect:
    return Protect(
        table=section.text("table"),
        subject=section.text("subject"),
        exempt_roles=section.texts("exempt_roles", ()),
        returning=section.flag("returning", False),
    )
