"""Running the Alembic revisions."""

import io
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import NullPool, create_engine
from sqlalchemy.exc import DBAPIError

from sagdb.db.connection import Dsn, check_version, connect, installed_version, value
from sagdb.errors import SagdbError


def bundled(folder: str) -> Path:
    """`migrations` or `sql`: beside the package in a checkout, inside it in a wheel."""
    package = Path(__file__).parents[1]
    inside = package / "_bundled" / folder
    return inside if inside.is_dir() else package.parent / folder


def alembic_config(scripts: Path | None = None, output: io.StringIO | None = None) -> Config:
    config = Config(output_buffer=output)
    config.set_main_option("script_location", str(scripts or bundled("migrations")).replace("%", "%%"))
    return config


def migrate(dsn: Dsn, scripts: Path | None = None) -> tuple[str | None, str | None]:
    """Bring the schema up to date, in one transaction. Returns its version before and after."""
    with connect(dsn, check=False) as conn:
        if conn.info.server_version < 140000:
            raise SagdbError("sagdb needs PostgreSQL 14 or later; upgrade the server")
        if value(conn, "SHOW server_encoding") != "UTF8":
            raise SagdbError("sagdb needs a database whose encoding is UTF8; create one with -E UTF8")
        before = installed_version(conn)

        def opened() -> object:
            own = connect(dsn, check=False)
            own.autocommit = False
            return own

        config = alembic_config(scripts)
        try:
            with create_engine("postgresql+psycopg://", creator=opened, poolclass=NullPool).connect() as session:
                config.attributes["connection"] = session
                command.upgrade(config, "head")
        except DBAPIError as error:
            raise error.orig or error from None
        except CommandError:
            check_version(before)
            raise
        return before, installed_version(conn)


def migration_sql(since: str | None = None) -> str:
    """The statements that `migrate` would run on an empty database, or on one at version `since`."""
    output = io.StringIO()
    try:
        command.upgrade(alembic_config(output=output), f"{since}:head" if since else "head", sql=True)
    except CommandError:
        raise SagdbError(f"there is no schema version {since!r}; `sagdb doctor` shows yours") from None
    return output.getvalue()
