"""Connecting as an officer, with that officer's password and with nothing of the service's own."""

import os
import re
from dataclasses import dataclass, field
from typing import Any

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_attempts, conninfo_to_dict, make_conninfo

from sagdb.db import settings
from sagdb.db.connection import Connection, Dsn, check_version, conninfo, installed_version, open_session, value
from sagdb.db.session import Session
from sagdb.errors import SagdbError

NAME_BYTES = 63
WRONG = "The role or the password is wrong."
NO_PASSWORD = "The database asks this role for no password, so the console cannot tell who you are. Ask your DBA."
SOMEONE_ELSE = "The database would not act as this role, but as another. Ask your DBA."
NO_AUDITOR = "This role is not an auditor. The owner can make it one with `sagdb grant`."

_PASSWORD_METHODS = "scram-sha-256,md5,password"
# These failures come after the password was accepted. One that is not recognized counts as a refusal.
_UNAVAILABLE = re.compile("session is read-only|too many connections for|connection slots are reserved")
_NAMING = {"dbname": "PGDATABASE", "service": "PGSERVICE"}
# These say where the server is and how to recognize it. None says who the client is.
_KEPT = {
    *("host", "hostaddr", "port", "dbname", "service", "target_session_attrs", "load_balance_hosts"),
    *("sslmode", "sslnegotiation", "sslrootcert", "sslcrl", "sslcrldir", "sslsni", "channel_binding", "requirepeer"),
    *("ssl_min_protocol_version", "ssl_max_protocol_version", "min_protocol_version", "max_protocol_version"),
    *("connect_timeout", "keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"),
    *("tcp_user_timeout", "client_encoding", "application_name", "fallback_application_name"),
}


class Refused(Exception):
    """The database does not vouch for this officer. The text is for the officer, and `cause` for the log."""

    def __init__(self, text: str, cause: str | None = None) -> None:
        super().__init__(text)
        self.cause = cause or text


class Unreachable(Exception):
    """The database gave no answer about the password. The text is for the log."""


@dataclass(frozen=True)
class Credentials:
    role: str
    password: str = field(repr=False)


class Database:
    """Where the database is, without any way into it."""

    def __init__(self, dsn: Dsn) -> None:
        given = conninfo_to_dict(conninfo(dsn))
        if not any(given.get(key) or os.environ.get(name) for key, name in _NAMING.items()):
            raise SagdbError("the connection string names no database; add dbname=... to --dsn or SAGDB_DSN")
        # A value that is given, even an empty one, overrides the environment and a service file.
        self._where: dict[str, Any] = {key: item for key, item in given.items() if key in _KEPT}
        self._where |= {"options": "", "gssencmode": "disable", "sslcert": os.path.join(os.devnull, "none")}
        if pq.version() >= 160000:
            # Without this, a password that is refused over TLS could be followed by a trusted attempt without TLS.
            methods = str(given.get("require_auth") or os.environ.get("PGREQUIREAUTH", ""))
            narrower = set(methods.split(",")) <= set(_PASSWORD_METHODS.split(","))
            self._where |= {"sslcertmode": "disable", "require_auth": methods if narrower else _PASSWORD_METHODS}

    def connect(self, officer: Credentials) -> Connection:
        """A connection as this officer, who has just proved the password and is an auditor or the owner."""
        role, password = officer.role, officer.password
        # libpq fills an empty value from its own sources and stops at a NUL, and the server cuts a long name short.
        if not role or not password or "\0" in role + password or len(role.encode()) > NAME_BYTES:
            raise Refused(WRONG)
        conn = self._open(officer)
        try:
            _vouch(conn, role)
            settings.show_local_times(conn)
        except BaseException:
            conn.close()
            raise
        return conn

    def _open(self, officer: Credentials) -> Connection:
        """Each address is tried apart, so that one which is down cannot hide that another refused the password."""
        failures = []
        try:
            addresses: list[dict[str, Any]] = conninfo_attempts(self._where)
        except psycopg.Error as error:
            raise Unreachable(str(error)) from None
        for where in addresses:
            try:
                address = make_conninfo("", **where, user=officer.role, password=officer.password)
                return open_session(Session, address, check=False)
            except psycopg.Error as error:
                failures.append(_failure(error, officer.role))
        raise next((failure for failure in failures if isinstance(failure, Refused)), failures[-1])


def _failure(error: psycopg.Error, role: str) -> Exception:
    # People type passwords into the wrong field, so the log does not get the name either.
    cause = " ".join(str(error).replace(f'"{role}"', "(withheld)").split())
    if "authentication method requirement" in cause:
        return Refused(NO_PASSWORD, cause)
    if error.pgconn is not None and error.pgconn.used_password and not _UNAVAILABLE.search(cause):
        return Refused(WRONG, cause)
    return Unreachable(cause)


def _vouch(conn: Connection, role: str) -> None:
    if not conn.pgconn.used_password:
        raise Refused(NO_PASSWORD)
    # A service file can hold SCRAM keys, which libpq uses instead of the password.
    if any(option.keyword == b"scram_client_key" and option.val for option in conn.pgconn.info):
        raise Refused(NO_PASSWORD, "the service file holds SCRAM keys, which stand in for any password; remove them")
    # A pooler may check one role's password, and then lend it the session of another.
    if not value(conn, "SELECT session_user::text = %s AND current_user = session_user", [role]):
        raise Refused(SOMEONE_ELSE)
    try:
        check_version(installed_version(conn))
        conn.execute("SELECT sagdb.role_auditor()")
    except psycopg.errors.InsufficientPrivilege:
        raise Refused(NO_AUDITOR) from None
