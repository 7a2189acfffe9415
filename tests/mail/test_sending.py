"""Mail servers that refuse, fail, hang or want a password, and workers that die."""

import socket
import ssl
import subprocess
import threading
from dataclasses import replace

import pytest
from aiosmtpd.smtp import AuthResult

from sagdb import Gate
from sagdb.mail.smtp import MailServerError, configured_server
from sagdb.worker.monitor import Monitor
from tests.mail.post import Post, giving_notices
from tests.support import VIP, eventually, refusal
from tests.worker.test_service import fetch


@pytest.fixture
def site(prepared):
    return prepared(giving_notices)


def causes(site):
    return {m["actor"]: (m["state"], m["cause"]) for m in site.json("mail", role="worker")}


def test_a_bad_address_blocks_nobody_and_a_passing_failure_is_tried_again(site, post):
    for actor, address in ((1, None), (2, "a@b.example\nBcc: c@d.example"), (3, "a@b.example, c@d.example")):
        site.sql("UPDATE staff SET email = %s WHERE staff_id = %s", address, actor)
    site.sql("UPDATE staff SET email = ' Ö Ek <ek@sjukhus-å.example> ' WHERE staff_id = 6")
    post.answers = {"staff4@hospital.example": "550 No such user", "staff5@hospital.example": "451 Later"}
    site.log(*[(actor, 1) for actor in range(1, 7)])
    site.work()
    found = causes(site)
    assert [found[actor][0] for actor in "123456"] == ["failed"] * 4 + ["waiting", "sent"]
    assert "no address" in found["1"][1] and "malformed" in found["2"][1] and "550 No such user" in found["4"][1]
    assert "failed in the last 7 days: 4" in site.findings("warn") and site.json("status")[0]["mail_waiting"] == 1
    post.answers = {}
    site.work()
    assert len(post) == 2 and causes(site)["5"] == ("sent", None)


def test_a_dead_server_loses_nothing(site, monkeypatch):
    post = Post()
    monkeypatch.setenv("SAGDB_SMTP", post.url)
    site.log((1, 1))
    assert "the mail server takes no mail" in refusal(site.cli("worker", "--once", role="worker"))
    assert "ConnectionRefused" in causes(site)["1"][1]
    with post.running(), site.workers(2):
        eventually(lambda: site.count("sagdb.outbox") == 0)
    assert post.recipients() == ["staff1"]


def test_a_server_that_hangs_delays_no_warning_and_shows_in_the_metrics(site, monkeypatch):
    monitor = Monitor()
    port = monitor.serve("127.0.0.1", 0)
    with socket.create_server(("127.0.0.1", 0)) as silent, Gate(site.dsn("app")) as gate:
        monkeypatch.setenv("SAGDB_SMTP", f"smtp://127.0.0.1:{silent.getsockname()[1]}")
        silent.settimeout(30)
        site.log((1, 1))
        with site.workers(monitor=monitor), silent.accept()[0]:
            assert gate.request(1, VIP).outcome == "warn" and site.count("sagdb.answer WHERE timed_out") == 0
            eventually(lambda: "\nsagdb_mail_waiting 1.0" in fetch(port, "/metrics")[1])
            assert site.count("sagdb.waiting_mail WHERE taken") == 1


@pytest.mark.slow
def test_a_crash_repeats_a_mail_under_its_message_id(site, post):
    arrived, killed = threading.Event(), threading.Event()
    post.on_message = lambda: (arrived.set(), killed.wait(30))
    site.log((1, 1))
    worker = site.spawn("worker")
    assert arrived.wait(30)
    worker.kill()
    killed.set()
    site.log((1, 2))
    eventually(lambda: site.count("sagdb.waiting_mail WHERE taken") == 0)
    site.work()
    first, second = post
    assert first["Message-ID"] == second["Message-ID"] and second.get_content().count("(UTC)") == 1


@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_tls_with_a_password(site, monkeypatch, tmp_path, scheme):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mail -days 1"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*make.split(), *options], check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    tls = {"tls_context": context, "require_starttls": True, "auth_required": True}
    tls = tls if scheme == "smtp" else {"ssl_context": context, "auth_require_tls": False}

    def check(server, session, envelope, mechanism, given):
        return AuthResult(success=given == (b"sagdb", b"p@ss/word"), handled=False)

    with Post().running(authenticator=check, **tls) as post:
        monkeypatch.setenv("SAGDB_SMTP", f"{scheme}://sagdb:wrong-word@127.0.0.1:{post.port}")
        line = refusal(site.cli("mail", "--test", "me@hospital.example"))
        assert "535" in line and "wrong-word" not in line
        monkeypatch.setenv("SAGDB_SMTP", f"{scheme}://sagdb:p%40ss%2Fword@127.0.0.1:{post.port}")
        site.log((1, 1))
        site.work()
        assert site.cli("mail", "--test", "me@hospital.example").exit_code == 0
        assert post.recipients() == ["staff1", "me"]

        # As for a server that is not on loopback.
        remote = replace(configured_server(), checked=True)
        with pytest.raises(MailServerError, match="SSLCertVerificationError"), remote.session():
            pass
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with remote.session() as smtp:
            assert smtp.noop()[0] == 250


def test_a_remote_server_must_offer_tls_and_a_malformed_url_is_not_quoted(site, post, monkeypatch):
    with pytest.raises(MailServerError, match="NotSupported"), replace(configured_server(), checked=True).session():
        pass
    monkeypatch.setenv("SAGDB_SMTP", "smtp://sagdb:hunter2@mail.example")
    assert configured_server().checked
    monkeypatch.setenv("SAGDB_SMTP", "smtp://sagdb:hunter2/x@127.0.0.1")
    line = refusal(site.cli("worker", "--once", role="worker"))
    assert "SAGDB_SMTP is malformed" in line and "hunter2" not in line
