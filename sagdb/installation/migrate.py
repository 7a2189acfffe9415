"""Running the Alembic revisions."""

import io
from collections.abc import Callable
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import NullPool, create_engine
from sqlalchemy.exc import DBAPIError

from sagdb.db.connection import Connection, Dsn, check_version, connect, installed_version, value
from sagdb.db.locks import MIGRATION_LOCK, patiently, wait_briefly
from sagdb.errors import SagdbError
from sagdb.installation import upgrade


def bundled(folder: str) -> Path:
    """`migrations` or `sql`: beside the package in a checkout, inside it in a wheel."""
    package = Path(__file__).parents[1]
    inside = package / "_bundled" / folder
    return inside if inside.is_dir() else package.parent / folder


def alembic_config(scripts: Path | None = None, output: io.StringIO | None = None) -> Config:
    config = Config(output_buffer=output)
    config.set_main_option("script_location", str(scripts or bundled("migrations")).replace("%", "%%"))
    return config


def _version(conn: Connection) -> str | None:
    """As `installed_version`, for a transaction that must not fail."""
    query = """SELECT true FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
               WHERE nspname = 'sagdb' AND proname = 'schema_version'"""
    return installed_version(conn) if value(conn, query) else None


def _migrate_once(dsn: Dsn, scripts: Path | None) -> tuple[str | None, str | None, list[str]]:
    with connect(dsn, check=False) as conn:
        if conn.info.server_version < 140000:
            raise SagdbError("sagdb needs PostgreSQL 14 or later; upgrade the server")
        if value(conn, "SHOW server_encoding") != "UTF8":
            raise SagdbError("sagdb needs a database whose encoding is UTF8; create one with -E UTF8")
        conn.autocommit = False
        config = alembic_config(scripts)
        head = ScriptDirectory.from_config(config).get_current_head()
        with create_engine("postgresql+psycopg://", creator=lambda: conn, poolclass=NullPool).begin() as session:
            conn.execute("SET LOCAL search_path = pg_catalog, pg_temp")
            conn.execute("SELECT pg_advisory_xact_lock(%s)", [MIGRATION_LOCK])
            before = _version(conn)
            wait_briefly(conn)
            if before is not None and head is not None and before < head:
                upgrade.lock_protected_tables(conn)
                upgrade.lock_watched_tables(conn)
            config.attributes["connection"] = session
            try:
                command.upgrade(config, "head")
            except DBAPIError as error:
                raise error.orig or error from None
            except CommandError:
                check_version(before)
                raise
            after, done = _version(conn), upgrade.bring_up_to_date(conn)
            # Only revision 0002 has changed the results of helper functions.
            if before == "0001" != after:
                done += [f"left to you: REINDEX INDEX CONCURRENTLY {name}" for name in upgrade.stale_indexes(conn)]
            return before, after, done


def migrate(
    dsn: Dsn, scripts: Path | None = None, *, tell: Callable[[str], object] = lambda _: None
) -> tuple[str | None, str | None]:
    """Bring the schema up to date in one transaction, with the rules, triggers and policies compiled for it.

    Returns its version before and after. `tell` is given each thing that was done beside the revisions.
    """
    before, after, done = patiently(lambda: _migrate_once(dsn, scripts), tries=12)
    if before not in (None, after):
        # This reads the log, so it waits until the protected tables are free again.
        with connect(dsn, check=False) as conn:
            conn.execute("SELECT sagdb.count_import_days()")
            while value(conn, "SELECT sagdb.keep_arrivals()"):
                pass
    for change in done:
        tell(change)
    return before, after


def migration_sql(since: str | None = None) -> str:
    """The statements that `migrate` would run on an empty database, or on one at version `since`."""
    output = io.StringIO()
    try:
        command.upgrade(alembic_config(output=output), f"{since}:head" if since else "head", sql=True)
    except CommandError:
        raise SagdbError(f"there is no schema version {since!r}; `sagdb doctor` shows yours") from None
    return output.getvalue()
