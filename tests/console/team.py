"""Officers with passwords, and ways to log them in."""

import re
from contextlib import contextmanager

import psycopg
from psycopg import sql

from sagdb.installation import roles
from tests.support import eventually

PASSWORDS = {"olga": "it's a \\ sécret=1", "omar": "omar-own-secret", "nosy": "nosy-own-secret"}


def set_password(site, role, password):
    site.conn("postgres").execute(sql.SQL("ALTER ROLE {} PASSWORD {}").format(sql.Identifier(role), password))


@contextmanager
def officers(site):
    """The server asks olga and omar, who are auditors, and nosy, who is not, for passwords. It trusts the rest."""

    def asks():
        try:
            psycopg.connect(site.dsn("olga")).close()
        except psycopg.OperationalError:
            return True
        return False

    for role, password in PASSWORDS.items():
        set_password(site, site.role(role), password)
        roles.set_role(site.conn(), "worker" if role == "nosy" else "auditor", role, held=True)
    rules = site.server.data / "pg_hba.conf"
    before = rules.read_text()
    try:
        rules.write_text(f"local all {','.join(PASSWORDS)},keeper,nobody scram-sha-256\n{before}")
        site.sql("SELECT pg_reload_conf()", role="postgres")
        eventually(asks)
        yield
    finally:
        rules.write_text(before)
        site.sql("SELECT pg_reload_conf()", role="postgres")


def token_in(text):
    return re.search(r'name="csrf_token" value="([^"]+)"', text)[1]


class Visitor:
    """One browser, at one address."""

    def __init__(self, app, address="192.0.2.1"):
        self.app, self.client, self.url = app, app.test_client(), app.extensions["logins"].url
        self.client.environ_base["REMOTE_ADDR"] = address

    def get(self, path, **options):
        return self.client.get(self.url.prefix + path, base_url=self.url.origin, **options)

    def post(self, path, form, **options):
        data = {"csrf_token": token_in(self.get("/login", follow_redirects=True).text)} | form
        return self.client.post(self.url.prefix + path, base_url=self.url.origin, data=data, **options)

    def login(self, role, password=None, **options):
        return self.post(
            "/login", {"role": role, "password": PASSWORDS[role] if password is None else password}, **options
        )

    def is_in(self):
        return self.get("/cycles").status_code == 200

    @property
    def cookie(self):
        name = self.app.config["SESSION_COOKIE_NAME"]
        return self.client.get_cookie(name, self.url.host, self.url.prefix or "/")

    def copy(self):
        other, cookie = Visitor(self.app), self.cookie
        other.client.set_cookie(cookie.key, cookie.value, domain=cookie.domain, path=cookie.path)
        return other

    def contents(self):
        return self.app.session_interface.get_signing_serializer(self.app).loads(self.cookie.value)
