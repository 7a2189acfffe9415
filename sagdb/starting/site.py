"""A site's home: setting it up on the first run, and catching up on every later one."""

import os
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sagdb.compiler.host import find_oid
from sagdb.config import parse, read
from sagdb.db import cycles, settings
from sagdb.db.connection import Connection, connect, value
from sagdb.errors import InputError, SagdbError
from sagdb.feeds import Taken, reminders, take_new
from sagdb.installation import applying
from sagdb.installation.migrate import migrate
from sagdb.leads.queries import keep_all
from sagdb.mail.digest import write_digests
from sagdb.sealing.closing import close_cycles
from sagdb.starting import placing, planning, settings_file
from sagdb.starting.database import Database
from sagdb.starting.placing import Wishes
from sagdb.starting.planning import FeedPlan, Plan
from sagdb.starting.samples import sampled
from sagdb.worker import Worker

Say = Callable[[str], object]
Tell = Callable[[Taken], object]


@dataclass(frozen=True)
class Site:
    folder: Path
    home: Path
    dsn: str
    database: Database | None
    """Its own, if it has no DSN."""

    @property
    def file(self) -> Path:
        return self.home / "sagdb.toml"

    def feed(self, conn: Connection, *, is_first: bool = False) -> Iterator[Taken]:
        return take_new(conn, self.folder, self.home / "set-aside", is_first=is_first)

    def close_days(self, conn: Connection, say: Say, *, now: bool = False) -> None:
        cycles.open_due(conn)
        if now or cycles.awaiting_close(conn):
            closed = close_cycles(conn, now=now)
            for cycle in cycles.cycle_rows(conn, closed):
                say(f"Cycle {cycle['cycle_id']} is closed (alerts: {cycle['alerts']}). Seal: {cycle['seal']}")
            write_digests(conn, closed)
            keep_all(conn)

    def catch_up(self, tell: Tell, say: Say) -> None:
        with connect(self.dsn) as conn:
            for taken in self.feed(conn):
                tell(taken)
                say(f"{taken.file}: {taken.summary}")
            self.close_days(conn, say)
            Worker(self.dsn).run_once()
            for sentence in reminders(conn, self.folder):
                say(sentence)


def _write(path: Path, text: str) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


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


def _first_run(site: Site, conn: Connection, plan: Plan, wishes: Wishes, say: Say, tell: Tell) -> None:
    """All or nothing. The file gets its name last, so a run that was killed is finished or begun anew."""
    draft = site.file.with_suffix(".toml.new")
    if not settings.latest_version(conn):
        _write(draft, text := settings_file.text_of(plan, wishes))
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
    rehearsal = applying.rehearsal(conn, config)
    if plan.has_visits:
        shares = (
            each.partition(" removes ")[2] for each in rehearsal.remarks if each.startswith("the exemption visit")
        )
        say(f"Visits explain {next(shares, 'no alert, as the log has none')}.")
    else:
        say("There is no list of visits, so care itself raises alerts. Add one with --visits FILE: it matters most.")
    has_history = value(conn, "SELECT count(*) FROM sagdb.import WHERE NOT live")
    for warning in rehearsal.warnings:
        if not (has_history and config.assumption and config.assumption in warning):
            say(f"Warning: {warning}")
    if not value(conn, "SELECT EXISTS (TABLE sagdb.seal)"):
        site.close_days(conn, say, now=True)
    draft.rename(site.file)


def _later_run(site: Site, conn: Connection, wishes: Wishes, say: Say) -> None:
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
        _write(draft := site.file.with_suffix(".toml.new"), text)
        draft.rename(site.file)
        say(f"Added the visits and their exemption to {site.file}.")
    for key in ("budget", "timezone"):
        if getattr(wishes, key) not in (None, getattr(config.cycle, key)):
            say(f"Warning: --{key} counts only on the first run. Change cycle.{key} in {site.file}.")
    applied = applying.apply(conn, config)
    if applied.changes:
        say(f"Applied {site.file}: {'; '.join(applied.changes)}.")
        for warning in applied.warnings:
            say(f"Warning: {warning}")


@contextmanager
def _locked(home: Path) -> Iterator[None]:
    import fcntl

    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (home / ".lock").open("a")
    except OSError as error:
        raise SagdbError(f"cannot write to {home}: {error.strerror}; choose another --home") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SagdbError(f"another `sagdb start` is running on {home}; stop it, or choose another --home") from None
        yield


def _planned(folder: Path, home: Path, wishes: Wishes, say: Say) -> Plan:
    plan = planning.plan(placing.place(folder, home, wishes, say), wishes)
    for feed in plan.feeds:
        say(f"Took {feed.export.file.name} for the {feed.role}, with every file named {feed.path}")
    parse(settings_file.text_of(plan, wishes))
    return plan


@contextmanager
def opened(folder: Path, home: Path, dsn: str | None, wishes: Wishes, say: Say, tell: Tell) -> Iterator[Site]:
    """A site that is set up, with its database running and its sagdb.toml applied."""
    with ExitStack() as stack:
        stack.enter_context(_locked(home))
        own = Database(home)
        is_own = not dsn or own.is_named_by(dsn)
        site = Site(folder, home, own.dsn if is_own else str(dsn), own if is_own else None)
        plan = None if site.file.exists() else _planned(folder, home, wishes, say)
        if is_own:
            if not plan and not own.exists:
                raise SagdbError(f"{home} has a sagdb.toml but no database; give the --dsn that it had, or restore it")
            stack.callback(own.close)
            own.open()
        migrate(site.dsn, tell=say)
        with connect(site.dsn) as conn:
            if plan:
                _first_run(site, conn, plan, wishes, say, tell)
            else:
                _later_run(site, conn, wishes, say)
        if is_own:
            say(f"While this runs, other commands reach its database with: export SAGDB_DSN={shlex.quote(site.dsn)}")
        yield site
