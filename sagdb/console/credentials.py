"""Connecting as an officer, with that officer's password and with nothing of the service's own."""

import logging
import os
import re
from dataclasses import dataclass, field
from typing import Any

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_attempts, conninfo_to_dict, make_conninfo, timeout_from_conninfo

from sagdb.console import handshake
from sagdb.console.handshake import LoginFailure
from sagdb.db import settings
from sagdb.db.connection import (
    Connection,
    Dsn,
    check_version,
    conninfo,
    installed_version,
    kind_of,
    value,
)
from sagdb.db.session import Session
from sagdb.errors import SagdbError

log = logging.getLogger("sagdb.console")

NAME_BYTES = 63
WRONG = "The role or the password is wrong."
NO_PASSWORD = "The database asks this role for no password, so the console cannot tell who you are. Ask your DBA."
SOMEONE_ELSE = "The database would not act as this role, but as another. Ask your DBA."
NO_AUDITOR = "This role is not an auditor. The owner can make it one with `sagdb grant`."

_PASSWORD_METHODS = ("scram-sha-256", "md5", "password")
# The seconds in which the server must answer each step of a login.
_PATIENCE = 5.0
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
        try:
            in_force = handshake.options_in_force(make_conninfo("", **given))
            self._seconds = min(timeout_from_conninfo({**in_force}), 4 * _PATIENCE)
        except psycopg.Error as error:
            raise SagdbError(f"libpq refuses the connection's options: {' '.join(str(error).split())}") from None
        for key in ("gssencmode", "sslcertmode"):
            if in_force.get(key) == "require":
                raise SagdbError(
                    f"the connection has {key}=require, which takes credentials of the service's own, and the console "
                    "logs in with an officer's password alone; use sslmode=verify-full in its place"
                )
        # Hosts that a service file lists are then tried apart too.
        self._where |= {key: in_force[key] for key in ("host", "hostaddr", "port") if key in in_force}
        if pq.version() >= 160000:
            # Without this, a password that is refused over TLS could be followed by a trusted attempt without TLS.
            self._where |= {"sslcertmode": "disable", "require_auth": _methods(in_force.get("require_auth", ""))}
        if not handshake.gives_sqlstates():
            log.warning("libpq gives no SQLSTATE here, so any failure after the password counts as a wrong password")

    def connect(self, officer: Credentials) -> Connection:
        """A connection as this officer, who has just proved the password and is an auditor or the owner."""
        role, password = officer.role, officer.password
        # libpq fills an empty value from its own sources and stops at a NUL, and the server cuts a long name short.
        if not role or not password or "\0" in role + password or len(role.encode()) > NAME_BYTES:
            raise Refused(WRONG)
        conn = self._open(officer)
        try:
            conn.set_up()
            _vouch(conn, role)
            settings.show_local_times(conn)
        except BaseException as error:
            conn.close()
            if isinstance(error, psycopg.OperationalError):
                raise Unreachable(kind_of(error)) from None
            raise
        conn.patience = None
        return conn

    def _open(self, officer: Credentials) -> Session:
        """Each address is tried apart, so that one which is down cannot hide that another refused the password."""
        failures = []
        try:
            addresses: list[dict[str, Any]] = conninfo_attempts(self._where)
        except psycopg.Error as error:
            raise Unreachable(str(error)) from None
        for where in addresses:
            try:
                address = make_conninfo("", **where, user=officer.role, password=officer.password)
                conn = Session(handshake.log_in(address, self._seconds))
            except LoginFailure as error:
                failures.append(_failure(error, where.get("require_auth")))
            else:
                # A pooler accepts the login even while its server is down, and then keeps the first statement waiting.
                conn.patience = _PATIENCE
                conn.autocommit, conn.prepare_threshold = True, None
                return conn
        raise next((failure for failure in failures if isinstance(failure, Refused)), failures[-1])


def _methods(required: str) -> str:
    """The password methods that a value of require_auth allows. It lists either those allowed or, with !, the rest."""
    listed = required.split(",")
    excludes = not required or required.startswith("!")
    if allowed := [m for m in _PASSWORD_METHODS if (f"!{m}" not in listed if excludes else m in listed)]:
        return ",".join(allowed)
    raise SagdbError(
        f"the connection has require_auth={required}, and the console logs in with an officer's password alone; "
        "allow scram-sha-256"
    )


def _failure(error: LoginFailure, methods: str | None) -> Exception:
    """The server's own words are not logged: they quote the typed name, and people type passwords into that field."""
    text, codes = " ".join(str(error).split()), error.codes
    if not handshake.gives_sqlstates():
        codes = ["28000"] * error.asked_for_password
    cause = f"the server answered with SQLSTATE {', '.join(codes)}" if codes else re.sub('"[^"]*"', "(withheld)", text)
    # PgBouncer has one SQLSTATE for all its errors, and never translates them.
    by_pooler = "08P01" in codes and re.search(r"08P01: (\w+ )?auth(entication)? failed", text, re.IGNORECASE)
    if "28P01" in codes or by_pooler or (error.asked_for_password and codes and codes[-1].startswith("28")):
        return Refused(WRONG, cause)
    # When the server asks for no method that is allowed, libpq quotes the list of them.
    if methods and f'"{methods}"' in text:
        return Refused(NO_PASSWORD, cause)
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
