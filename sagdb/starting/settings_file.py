"""The sagdb.toml that the first run writes."""

import os
from pathlib import Path

from sagdb.discovery.draft import HOW_TO_READ, RULES_ARE, cycle_block, type_block
from sagdb.discovery.rules import EXPLANATIONS, TYPES
from sagdb.discovery.writing import Block
from sagdb.starting.placing import Wishes
from sagdb.starting.planning import TABLES, FeedPlan, People, Plan
from sagdb.words import counted

BUDGET = 12
_NEEDS = {
    "same_last_name": "a name in both lists",
    "coworker": "the staff's department, and each patient's staff number or department",
    "neighbour": "a latitude and a longitude in both lists",
    "same_address": "an address in both lists",
    "vip": "a column such as VIP among the patients",
    "own_record": "a staff number among the patients, or a record number among the staff",
}
_VISIT = (
    "exists (select from public.visit v where v.patient_id = subject.patient_id and v.staff_id = actor.staff_id "
    "and access.at between v.starts - interval '7 days' "
    "and least(greatest(v.ends, v.starts), v.starts + interval '90 days') + interval '14 days')"
)
_WHY_VISIT = (
    "An access is explained, and raises no alert, from 7 days before that user's visit with that patient until 14 "
    "days after it. A stay counts for 90 days at most."
)
_WHY_REACH = "A log comes after the fact, so nobody can be warned in time. `reach = 0` in each type says so."
_FEEDS = "FEEDS. Each takes the files in the folder that fit its path. Health reports one that is later than `every`."
_WHY_PART = "Several lists fill this table, so someone whom one of them lacks has not left."
_MAIL = (
    "MAIL. With it, the office gets each day's audits, and can ask a user why they opened a record. Set SAGDB_SMTP "
    "to your mail server. gateway_url is where users reach the reply page, behind your TLS proxy."
)


def machine_zone() -> str:
    named = os.environ.get("TZ", "").removeprefix(":") or str(Path("/etc/localtime").resolve())
    zone = named.rpartition("zoneinfo/")[2]
    return "UTC" if zone.startswith("/") else zone


def missing_rules(plan: Plan) -> list[str]:
    said = []
    for name in (name for name in _NEEDS if name not in plan.rules):
        column = {"same_last_name": "last_name", "neighbour": "latitude", "same_address": "address"}.get(name)
        lacking = [people.role for people in (plan.staff, plan.patients) if column and not people.has(column)]
        mend = (
            f" None was found for the {lacking[0]}: with a new home, --column {lacking[0]}.{column}=HEADER names it."
            if len(lacking) == 1
            else ""
        )
        said.append(f"The rule {name} is left out: it needs {_NEEDS[name]}.{mend}")
    return said


def feed_block(feed: FeedPlan, date_order: str | None) -> Block:
    block = Block("[[feed]]").set("path", feed.path)
    if feed.role != "log":
        block.set("into", TABLES[feed.role])
    block.set("every", counted(feed.days_apart or (3 if feed.role in ("log", "visits") else 7), "day"))
    for name, headers in feed.columns.items():
        block.set(f"columns.{name}", headers[0] if len(headers) == 1 else list(headers))
    for side, column in feed.looked_up_in.items():
        block.set(f"{side}_by", column)
    if feed.full is not None:
        block.set("full", feed.full, _WHY_PART)
    # An appointment may lie ahead, so the reading that is near today need not be the right one.
    date_order = date_order or (feed.export.date_order if feed.role == "visits" else None)
    return block.set("date_order", date_order) if date_order and feed.role in ("log", "visits") else block


def exemption_block() -> Block:
    block = Block("[exemptions.visit]", [_WHY_VISIT]).set("when", _VISIT)
    return block.set("explain", "The user had a visit with the patient around that time.")


def _party(header: str, people: People) -> Block:
    block = Block(header).set("table", f"public.{TABLES[people.role]}").set("key", people.key)
    if shown := [name for name in ("first_name", "last_name") if name in people.stored]:
        block.set("display", list[str](shown))
    return block.set("email", "email") if "email" in people.stored else block


def _rule(name: str, condition: str) -> Block:
    return Block(f"[rules.{name}]").set("when", condition).set("explain", EXPLANATIONS[name])


def text_of(plan: Plan, wishes: Wishes) -> str:
    purpose = "sagdb's configuration, written by `sagdb start`. Change it as you like, and start again to apply it."
    why_zone = "The day ends at midnight here, and times without a zone are read in it."
    budget = BUDGET if wishes.budget is None else wishes.budget
    blocks = [
        Block("", [purpose, "", HOW_TO_READ]),
        cycle_block(int(budget) if budget == int(budget) else budget, wishes.timezone or machine_zone(), why_zone),
        _party("[actors]", plan.staff),
        _party("[subjects]", plan.patients),
        Block("", [RULES_ARE, _WHY_REACH, *missing_rules(plan)]),
        *(_rule(*rule) for rule in plan.rules.items()),
        *(type_block(kind).set("reach", 0) for kind in TYPES if plan.rules.keys() >= set(kind.rules)),
        *([exemption_block()] * plan.has_visits),
        Block("", [_FEEDS]),
        *(feed_block(feed, wishes.date_order) for feed in plan.feeds),
        Block("[mail]", [_MAIL], off=True)
        .set("sender", "Privacy Office <privacy@hospital.example>")
        .set("office", ["privacy@hospital.example"])
        .set("gateway_url", "https://staff.hospital.example/sagdb"),
    ]
    return "\n".join(map(str, blocks))
