"""Opening a site's home: its lock, its database, and the first run or a later one."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sagdb.config import parse
from sagdb.db.connection import connect, value
from sagdb.errors import SagdbError
from sagdb.installation.migrate import migrate
from sagdb.starting import placing, planning, settings_file
from sagdb.starting.database import Database
from sagdb.starting.placing import Wishes
from sagdb.starting.planning import Plan
from sagdb.starting.setting_up import first_run, later_run, write
from sagdb.starting.site import Say, Site, Tell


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


def _identity(dsn: str) -> str:
    """What a site's database shares with its copies alone."""
    with connect(dsn, check=False) as conn:
        if not value(conn, "SELECT to_regclass('sagdb.config')"):
            return ""
        return str(value(conn, "SELECT extract(epoch FROM min(logged_at))::text FROM sagdb.config"))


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
        mark = home / ".database"
        if not plan and mark.exists() and mark.read_text() != _identity(site.dsn):
            raise SagdbError(f"this is not the database of {home}; check --dsn and SAGDB_DSN, or else delete {mark}")
        migrate(site.dsn, tell=say)
        with connect(site.dsn) as conn:
            if plan:
                first_run(site, conn, plan, wishes, say, tell)
            else:
                later_run(site, conn, wishes, say)
        write(mark, _identity(site.dsn))
        if is_own:
            line = f"export SAGDB_DSN={shlex.quote(site.dsn)}"
            say(f"While `sagdb start` runs, other commands reach its database with: {line}")
        yield site
