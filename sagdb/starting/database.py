"""The durable PostgreSQL that a site without a DSN keeps in its home.

It listens only on a Unix socket in a directory that nobody but its owner and root can enter.
"""

import hashlib
import os
import shutil
import socket
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from sagdb import embedded
from sagdb.db.connection import value
from sagdb.errors import SagdbError

_SOCKET = f".s.PGSQL.{embedded.PORT}"
_NAME, _OWNER = "sagdb", "office"
# The socket's path is relative to the data, so the home can be moved. Errors quote no rows or statements.
_SETTINGS = f"""
listen_addresses = ''
port = {embedded.PORT}
unix_socket_directories = '..'
log_min_error_statement = panic
log_error_verbosity = terse
"""


def _account() -> dict[str, Any]:
    """PostgreSQL refuses to run as root. Any service may run as `nobody`, so that is the last choice."""
    if os.geteuid() == 0:
        import pwd

        for name in ("sagdb", "postgres"):
            with suppress(KeyError):
                return {"user": pwd.getpwnam(name).pw_uid, "group": pwd.getpwnam(name).pw_gid, "extra_groups": []}
    return embedded.unprivileged()


class Database:
    def __init__(self, home: Path) -> None:
        self.directory = home.resolve() / "database"
        self._data = self.directory / "data"
        # A socket's path must be short, and under root the server's programs must be within its account's reach.
        self._near = Path("/tmp", f"sagdb-{os.geteuid()}-{hashlib.sha256(bytes(self.directory)).hexdigest()[:12]}")
        fits = len(bytes(self.directory / _SOCKET)) <= embedded.SOCKET_PATH_LIMIT and b"," not in bytes(self.directory)
        self._host = self.directory if fits else self._near / "database"
        self.dsn = make_conninfo(host=str(self._host), port=embedded.PORT, dbname=_NAME, user=_OWNER)

    @property
    def exists(self) -> bool:
        return self._data.exists()

    def is_named_by(self, dsn: str) -> bool:
        with suppress(psycopg.Error):
            return conninfo_to_dict(dsn) == conninfo_to_dict(self.dsn)
        return False

    def _own_near(self) -> Path:
        self._near.mkdir(exist_ok=True)
        found = self._near.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid():
            raise SagdbError(f"{self._near} belongs to someone else; remove it, or choose another --home")
        self._near.chmod(0o711)
        return self._near

    def _bindir(self) -> Path:
        package = embedded.package()
        if _account():
            if not (copy := self._own_near() / "programs").exists():
                shutil.rmtree(unfinished := copy.with_suffix(".new"), ignore_errors=True)
                embedded.copy_programs(unfinished)
                for path in (unfinished, *unfinished.rglob("*")):
                    path.chmod(0o755)
                unfinished.rename(copy)
            package = copy / package.name
        return package / "pginstall" / "bin"

    def _run(self, program: str, *arguments: str, data: str = "data") -> None:
        # Under root the home may lie where the server's account cannot go, so it is handed the directory open.
        handle = os.open(self.directory, os.O_RDONLY)
        is_handed = bool(_account()) and sys.platform == "linux"
        base = f"/proc/self/fd/{handle}" if is_handed else self.directory
        log = ["-l", f"{base}/server.log"] if "start" in arguments else []
        try:
            done = subprocess.run(
                [self._bindir() / program, "-D", f"{base}/{data}", *log, *arguments],
                capture_output=True,
                text=True,
                cwd="/",
                env={"PATH": os.defpath, "LC_ALL": "C"},
                start_new_session=True,
                pass_fds=[handle] * is_handed,
                **_account(),
            )
        finally:
            os.close(handle)
        if done.returncode:
            said = " ".join(done.stderr.split())
            raise SagdbError(f"the database's {program} failed: {said} See {self.directory / 'server.log'}")

    def _answers(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self._host / _SOCKET)) == 0

    def _create(self) -> None:
        shutil.rmtree(self.directory / "new", ignore_errors=True)
        self._run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C.UTF-8", "-k", data="new")
        with (self.directory / "new" / "postgresql.conf").open("a") as file:
            file.write(_SETTINGS)
            file.flush()
            os.fsync(file.fileno())
        (self.directory / "new").rename(self._data)

    def _forget_dead_server(self) -> None:
        """After a reboot, the old server's process number may be another program's.

        PostgreSQL passes over its starter's number, and still refuses to start while a process of the old server lives.
        """
        (self.directory / f"{_SOCKET}.lock").unlink(missing_ok=True)
        if (lock := self._data / "postmaster.pid").exists():
            lock.write_bytes(b"%d\n" % os.getpid() + lock.read_bytes().partition(b"\n")[2])

    def keep_running(self) -> None:
        """Start the server, unless it runs. It outlives a `sagdb start` that was killed."""
        self.directory.mkdir(mode=0o700, exist_ok=True)
        if self._host != self.directory and not (self._own_near() / "database").is_symlink():
            self._host.symlink_to(self.directory)
        if self._answers():
            return
        self.directory.chmod(0o700)
        if self.exists:
            self._data.chmod(0o700)
        # A restored copy belongs to whoever restored it.
        for path in (self.directory, *self.directory.rglob("*")) if (account := _account()) else ():
            os.chown(path, account["user"], account["group"], follow_symlinks=False)
        if not self.exists:
            self._create()
        self._forget_dead_server()
        self._run("pg_ctl", "start", "-w", "-t", "3600")

    def open(self) -> None:
        try:
            embedded.require_platform()
            programs = embedded.package() / "pginstall" / "bin"
        except SagdbError:
            raise SagdbError(
                "this machine has no embedded PostgreSQL to keep the site's data in; give --dsn or SAGDB_DSN for an "
                "empty database on a server of your own"
            ) from None
        self.keep_running()
        (link := self.directory.with_name("bin")).unlink(missing_ok=True)
        link.symlink_to(programs)
        with psycopg.connect(self.dsn, dbname="postgres", user="postgres", autocommit=True) as conn:
            if not value(conn, f"SELECT to_regrole('{_OWNER}') IS NOT NULL"):
                conn.execute(f"CREATE ROLE {_OWNER} LOGIN CREATEROLE")
            if not value(conn, f"SELECT count(*) FROM pg_database WHERE datname = '{_NAME}'"):
                conn.execute(f"CREATE DATABASE {_NAME} OWNER {_OWNER}")

    def close(self) -> None:
        if self._answers():
            self._run("pg_ctl", "stop", "-w", "-t", "600", "-m", "fast")
        if self._near.exists():
            shutil.rmtree(self._own_near(), ignore_errors=True)
