"""Setting a site up on the first run, and applying its sagdb.toml on each later one."""

import os
from pathlib import Path

from sagdb.compiler.host import find_oid
from sagdb.config import Config, parse, read
from sagdb.db import settings
from sagdb.db.connection import Connection, value
from sagdb.errors import InputError, SagdbError
from sagdb.installation import applying
from sagdb.reporting.briefing import no_better_than_chance
from sagdb.starting import placing, planning, settings_file
from sagdb.starting.placing import Wishes
from sagdb.starting.planning import FeedPlan, Plan
from sagdb.starting.samples import sampled
from sagdb.starting.site import Say, Site, Tell


def write(path: Path, text: str) -> None:
    if path.exists() and path.read_text("utf-8") == text:
        return
    with path.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def _warn(conn: Connection, config: Config, warnings: list[str], say: Say) -> None:
    """Once there is history, what the configuration assumes of the alerts no longer counts."""
    if config.assumption and value(conn, "SELECT count(*) FROM sagdb.import WHERE NOT live"):
        warnings = [warning for warning in warnings if config.assumption not in warning]
    elif doubt := no_better_than_chance(config):
        warnings = [*warnings, doubt]
    for warning in warnings:
        say(f"Warning: {warning}")


def _check_names(conn: Connection, plan: Plan) -> None:
    """Without a comma, only the other list can show that whole names have the last name first."""
    is_told = any({"name", "last_first"} & feed.columns.keys() for feed in plan.feeds)
    if is_told or not (plan.staff.has("first_name", "last_name") and plan.patients.has("first_name", "last_name")):
        return
    shared = """SELECT count(*) FROM (SELECT lower({}_name) FROM public.staff WHERE last_name IS NOT NULL
                                      INTERSECT SELECT lower({}_name) FROM public.patient) shared"""
    alike, crossed = (
        sum(value(conn, shared.format(*pair)) for pair in pairs)
        for pairs in ((("last", "last"), ("first", "first")), (("last", "first"), ("first", "last")))
    )
    if crossed > 2 * alike + 2:
        raise InputError(
            "one list's last names are the other's first names; for the list that has the last name first, give "
            "--column patients.last_first=HEADER or staff.last_first, or if neither has, --column patients.name=HEADER"
        )


def _set_up(site: Site, conn: Connection, plan: Plan, text: str, say: Say, tell: Tell) -> None:
    for table in planning.TABLES.values():
        if find_oid(conn, table):
            raise SagdbError(f"the database has a table {table} already; give `sagdb start` an empty database")
    conn.execute("; ".join([plan.staff.statement, plan.patients.statement, *[planning.VISIT_TABLE] * plan.has_visits]))
    applying.apply(conn, parse(text))
    results = list(site.feed(conn, is_first=True))
    newest = {taken.feed: taken for taken in results if taken.rows}
    for role in placing.ROLES:
        own = [taken for taken in results if any(feed.role == role and feed.path == taken.feed for feed in plan.feeds)]
        if own and all(taken.outcome != "taken" for taken in own):
            mend = f"`sagdb start` names a column as in --column {role}.COLUMN=HEADER"
            raise InputError(f"{own[-1].file} cannot be taken as the {role}: {own[-1].trouble} ({mend})")
        for taken in own:
            if taken.trouble or taken is newest.get(taken.feed):
                tell(taken)
            say(f"{taken.file}: {taken.summary}")
    _check_names(conn, plan)


def first_run(site: Site, conn: Connection, plan: Plan, wishes: Wishes, say: Say, tell: Tell) -> None:
    """All or nothing. The file gets its name last, so a run that was killed is finished or begun anew."""
    draft = site.file.with_suffix(".toml.new")
    if not settings.latest_version(conn):
        write(draft, text := settings_file.text_of(plan, wishes))
        try:
            with conn.transaction():
                _set_up(site, conn, plan, text, say, tell)
        except SagdbError:
            draft.unlink()
            raise
    elif not draft.exists():
        raise SagdbError(f"this database is configured already, but {site.file} is missing; put its sagdb.toml there")
    config = read(draft)
    say(f"Wrote {site.file}, with a budget of {config.cycle.budget:g} a day in the zone {config.cycle.timezone}.")
    say(f"Rules: {', '.join(plan.rules)}.")
    for sentence in settings_file.missing_rules(plan):
        say(sentence)
    own = plan.rules.get("own_record")
    if own and not value(conn, f"SELECT EXISTS (SELECT FROM public.staff actor, public.patient subject WHERE {own})"):
        say("Warning: no user was found among the patients, so the rule own_record finds nothing; check its columns.")
    rehearsal = applying.rehearsal(conn, config)
    if plan.has_visits:
        shares = (
            each.partition(" removes ")[2] for each in rehearsal.remarks if each.startswith("the exemption visit")
        )
        say(f"Visits explain {next(shares, 'no alert, as the log has none')}.")
    else:
        say("There is no list of visits, so care itself raises alerts. Add one with --visits FILE: it matters most.")
    _warn(conn, config, rehearsal.warnings, say)
    if not value(conn, "SELECT EXISTS (TABLE sagdb.seal)"):
        site.close_days(conn, say, now=True)
    draft.rename(site.file)


def later_run(site: Site, conn: Connection, wishes: Wishes, say: Say) -> None:
    config = read(site.file)
    if wishes.files.get("visits") and all(feed.into != "visit" for feed in config.feeds):
        files = [placing.named_file(site.folder, "visits", name) for name in wishes.files["visits"]]
        told = wishes.columns_of("visits")
        feeds = {placing.pattern_for(file): sampled(file, told) for file in files}
        blocks = [
            settings_file.feed_block(FeedPlan("visits", *feed, told), wishes.date_order) for feed in feeds.items()
        ]
        text = "\n".join(map(str, [site.file.read_text("utf-8"), settings_file.exemption_block(), *blocks]))
        config = parse(text)
        conn.execute(planning.VISIT_TABLE.replace("TABLE", "TABLE IF NOT EXISTS"))
        write(draft := site.file.with_suffix(".toml.new"), text)
        draft.rename(site.file)
        say(f"Added the visits and their exemption to {site.file}.")
    elif wishes.columns or wishes.date_order or any(wishes.files.values()):
        say(f"The options for files, columns and dates count only on the first run. Change the feeds in {site.file}.")
    for key in ("budget", "timezone"):
        if getattr(wishes, key) not in (None, getattr(config.cycle, key)):
            say(f"Warning: --{key} counts only on the first run. Change cycle.{key} in {site.file}.")
    applied = applying.apply(conn, config)
    if applied.changes:
        say(f"Applied the changes in {site.file}.")
        _warn(conn, config, applied.warnings, say)
