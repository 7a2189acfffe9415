"""The JWT of a CDS Hooks call, and where its key comes from."""

import hmac
import json
import logging
import ssl
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from jwt.utils import base64url_encode

from sagdb.errors import SagdbError
from sagdb.gateway import create_app, keys
from sagdb.gateway.issuers import read_issuers
from tests.gateway.ehr import ACCESS_TOKEN, ISSUER, URL, Ehr, Signer, jwks, view
from tests.gateway.test_cds import with_hooks
from tests.support import eventually, refusal

HOOK = f"{URL}/cds-services/sagdb"
OTHER = "https://ehr.clinic.example"


@pytest.fixture
def site(prepared, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(keys, "_PAUSE", 0)
    return prepared(with_hooks)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "jwks.json"


class Answering(BaseHTTPRequestHandler):
    def do_GET(self):
        text = self.server.text
        self.server.asked.append(self.path)
        self.server.awake.wait()
        self.send_response(302 if self.server.moved_to else self.server.status)
        self.send_header("Location", self.server.moved_to)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@contextmanager
def key_server(*signers, tls=None):
    """It hangs while `awake` is cleared."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Answering) as server:
        server.text, server.asked, server.moved_to, server.awake = jwks(*signers), [], "", threading.Event()
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}/jwks"
        server.status = 200
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.awake.set()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.awake.set()
            server.shutdown()


def status(ehr, signer):
    return ehr.call("/sagdb", view(11, 777), signer.token(HOOK)).status_code


def forged(token, algorithm, secret=None):
    """The claims of `token` under another header, unsigned or with an HMAC."""
    header = json.dumps({"alg": algorithm, "typ": "JWT", "kid": "one"})
    signed = base64url_encode(header.encode()) + b"." + token.split(".")[1].encode()
    return (signed + b"." + base64url_encode(hmac.digest(secret, signed, "sha384") if secret else b"")).decode()


def under(signer, header):
    """Truly signed, under a header that PyJWT would not write."""
    signed = base64url_encode(json.dumps(header).encode()) + b"." + signer.token(HOOK).split(".")[1].encode()
    return (signed + b"." + base64url_encode(signer.signature(signed))).decode()


def test_es384_and_rs384_pass_whether_or_not_the_key_names_its_algorithm(site, file):
    signers = [Signer(), Signer("two", rsa.generate_private_key(65537, 2048), "RS384")]
    file.write_text(jwks(*signers))
    ehr = Ehr(site, file, signers[0])
    assert [status(ehr, signer) for signer in signers] == [200, 200]
    file.write_text(json.dumps({"keys": [signer.jwk | {"alg": signer.algorithm} for signer in signers]}))
    assert [status(ehr, signer) for signer in signers] == [200, 200]
    assert status(ehr, Signer("two", signers[1].key, "RS256")) == 401
    sound = [
        under(signers[0], {"alg": "ES384", "kid": "one"}),
        signers[0].token(HOOK, aud=[OTHER, HOOK], iat=time.time() + 30, exp=time.time() + 300),
    ]
    assert [ehr.call("/sagdb", view(11, 777), token).status_code for token in sound] == [200, 200]
    assert site.count("sagdb.access") == 6


def test_an_unsound_token_gets_a_bare_401_and_leaves_no_trace(site, file, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    signer, neighbour, stranger, now = Signer(), Signer(), Signer("strange"), int(time.time())
    file.write_text(jwks(signer))
    (theirs := tmp_path / "theirs.json").write_text(jwks(neighbour))
    client = create_app(site.dsn("app"), URL, issuers=[f"{ISSUER}={file}", f"{OTHER}={theirs}"]).test_client()
    public = signer.key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)

    def call(token, url=HOOK, method="POST"):
        headers = {} if token is None else {"Authorization": f"Bearer {token}"}
        return client.open(url, method=method, json=view(11, "Sentinel"), headers=headers)

    with key_server(stranger) as named:
        unsound = {
            "no token": None,
            "garbage": "Sentinel",
            "garbage in three parts": "a.b.\xe9",
            "none": forged(signer.token(HOOK), "none"),
            "HMAC with the public key": forged(signer.token(HOOK), "HS384", public),
            "wrong key": Signer().token(HOOK),
            "another issuer's key": neighbour.token(HOOK),
            "another issuer's name": signer.token(HOOK, iss=OTHER),
            "unknown issuer": signer.token(HOOK, iss="https://Sentinel.example"),
            "another route": signer.token(f"{HOOK}/feedback"),
            "a shorter route": signer.token(f"{URL}/cds-services"),
            "expired": signer.token(HOOK, exp=now - 1),
            "from the future": signer.token(HOOK, iat=now + 3600, exp=now + 3900),
            "jku": stranger.token(HOOK, {"jku": named.url, "x5u": named.url, "jwk": stranger.jwk}),
            "no kid": under(signer, {"alg": "ES384"}),
        }
        for bad in (None, 1, ["one"], {}, "", "Sentinel"):
            unsound[f"kid {bad!r}"] = under(signer, {"alg": "ES384", "kid": bad})
            unsound[f"alg {bad!r}"] = under(signer, {"alg": bad, "kid": "one"})
        texts, times = (7, [ISSUER]), (str(now), str(now + 300), [now], float("nan"), float("inf"), 10**30)
        for claim, mistyped in {"jti": texts, "iss": texts, "aud": texts, "exp": times, "iat": times}.items():
            for bad in (None, "", True, {}, *mistyped):
                unsound[f"{claim} {bad!r}"] = signer.token(HOOK, **{claim: bad})
        answers = {name: call(token) for name, token in unsound.items()}
        answers |= {"discovery": call(None, f"{URL}/cds-services", "GET"), "feedback": call(None, f"{HOOK}/feedback")}
        assert [name for name, answer in answers.items() if (answer.status_code, answer.data) != (401, b"")] == []
        assert [site.count(f"sagdb.{table}") for table in ("access", "unscreened", "used_token")] == [0, 0, 0]
        sound = [signer.token(HOOK, {"jku": named.url}), neighbour.token(HOOK, iss=OTHER)]
        assert [call(token).status_code for token in sound] == [200, 200] and named.asked == []
    parts = [part for token in [*unsound.values(), *sound] for part in (token or "").split(".") if len(part) > 20]
    assert caplog.text.count("was refused") == len(answers)
    assert [secret for secret in ["Sentinel", ACCESS_TOKEN, *parts] if secret in caplog.text] == []


def test_a_jti_works_once_across_gateways_and_a_restart(site, file):
    file.write_text(jwks(signer := Signer()))
    token = signer.token(HOOK, jti="once")
    with ThreadPoolExecutor() as pool:
        gateways = [Ehr(site, file, signer) for _ in range(2)]
        answers = pool.map(lambda ehr: ehr.call("/sagdb", view(11, 777), token).status_code, gateways)
        assert sorted(answers) == [200, 401]
    restarted = Ehr(site, file, signer)
    assert restarted.call("/sagdb", view(11, 777), token).status_code == 401
    assert restarted.call(token=signer.token(f"{URL}/cds-services", jti="once")).status_code == 401
    assert site.count("sagdb.access") == 1 and status(restarted, signer) == 200


def test_keys_rotate_in_a_file(site, file):
    old, new = Signer(), Signer("two")
    file.write_text(jwks(old))
    ehr = Ehr(site, file, old)
    for text, expected in [(jwks(old, new), [200, 200]), (jwks(new), [401, 200]), ('{"keys": [', [503, 200])]:
        file.write_text(text)
        assert [status(ehr, old), status(ehr, new)] == expected


def test_keys_rotate_at_a_url(site, monkeypatch):
    old, new = Signer(), Signer("two")
    with key_server(old) as server:
        ehr = Ehr(site, server.url, old)
        eventually(lambda: status(ehr, old) == 200)
        assert status(ehr, old) == 200 and len(server.asked) == 1
        server.text = jwks(old, new)
        eventually(lambda: status(ehr, new) == 200)
        server.text = jwks(new)
        monkeypatch.setattr(keys, "_FRESH", 0)
        eventually(lambda: status(ehr, old) == 401)
        assert status(ehr, new) == 200


def test_a_key_servers_certificate_is_checked(site, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=keys -days 1"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*make.split(), *options], check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate, key)
    with key_server(signer := Signer(), tls=tls) as server:
        ehr = Ehr(site, server.url, signer)
        assert status(ehr, signer) == 503 and server.asked == []
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        eventually(lambda: status(ehr, signer) == 200)


def test_a_redirect_is_not_followed(site, caplog):
    with key_server(signer := Signer()) as elsewhere, key_server(signer) as server:
        server.moved_to = elsewhere.url
        assert status(Ehr(site, server.url, signer), signer) == 503
        eventually(lambda: "cannot be read" in caplog.text)
        assert server.asked == ["/jwks"] and elsewhere.asked == []


@pytest.mark.parametrize("fault", ["down", "hanging", "nonsense"])
def test_known_keys_outlast_a_key_servers_fault_but_not_for_ever(site, monkeypatch, fault):
    known, unknown = Signer(), Signer("two")
    with key_server(known) as server:
        ehr = Ehr(site, server.url, known)
        eventually(lambda: status(ehr, known) == 200)
        server.text = "<html>" if fault == "nonsense" else jwks(known, unknown)
        if fault == "hanging":
            server.awake.clear()
        elif fault == "down":
            server.shutdown()
            server.server_close()
        monkeypatch.setattr(keys, "_FRESH", 0)
        monkeypatch.setattr(keys, "_WAIT", 0.1)
        assert [status(ehr, signer) for signer in (known, unknown, known)] == [200, 503, 200]
        monkeypatch.setattr(keys, "_TRUSTED", 0)
        assert status(ehr, known) == 503


def health(ehr):
    answer = ehr.client.get(f"{URL}/health")
    assert (answer.status_code, answer.json["status"]) in [(200, "ok"), (503, "unavailable")]
    assert "Sentinel" not in answer.text
    return answer.json.get("detail", answer.json["status"])


def test_health_fails_while_a_url_gives_no_usable_keys(site, monkeypatch, caplog):
    with key_server(signer := Signer()) as server:
        server.status = 403
        ehr = Ehr(site, f"{server.url}?key=Sentinel", signer)
        assert health(ehr) != "ok"
        eventually(lambda: health(ehr) == f"the keys of {ISSUER} cannot be read (HTTP 403)")
        token = signer.token(HOOK)
        answer = ehr.call("/sagdb", view(11, 777), token)
        assert (answer.status_code, answer.json["status"], answer.headers["Retry-After"]) == (503, 503, "5")
        server.status = 200
        eventually(lambda: health(ehr) == "ok")
        assert ehr.call("/sagdb", view(11, 777), token).status_code == 200
        server.status = 500
        assert status(ehr, Signer("two")) == 503 and health(ehr) == "ok"
        with monkeypatch.context() as a_day_later:
            a_day_later.setattr(keys, "_TRUSTED", 0)
            assert "HTTP 500" in health(ehr)
        server.status, server.text = 200, jwks()
        monkeypatch.setattr(keys, "_FRESH", 0)
        eventually(lambda: "no usable signing key" in health(ehr))
    assert site.count("sagdb.access") == 1 and "Sentinel" not in caplog.text


def test_health_fails_while_a_file_is_bad(site, file):
    file.write_text(jwks(signer := Signer()))
    ehr = Ehr(site, file, signer)
    file.unlink()
    assert "FileNotFoundError" in health(ehr) and status(ehr, signer) == 200
    file.write_text("Sentinel")
    assert "not a JWKS" in health(ehr)
    for change in ({"use": "enc"}, {"kid": None}, {"x": "AA"}, {"x": 7}, {"kty": "oct"}, {"alg": "HS256"}):
        file.write_text(json.dumps({"keys": [signer.jwk | change]}))
        assert "no usable signing key" in health(ehr) and status(ehr, signer) == 503, change
    file.write_text(jwks(signer))
    assert health(ehr) == "ok"


def test_a_new_key_is_found_though_a_reading_from_before_it_is_under_way(site):
    old, new = Signer(), Signer("two")
    with key_server(old) as server, ThreadPoolExecutor() as threads:
        ehr = Ehr(site, server.url, old)
        server.awake.clear()
        first = threads.submit(status, ehr, old)
        eventually(lambda: server.asked)
        server.text = jwks(old, new)
        threading.Timer(0.2, server.awake.set).start()
        assert [status(ehr, new), first.result()] == [200, 200]


def test_feedback_may_name_the_services_url_and_no_other(site, file):
    file.write_text(jwks(signer := Signer()))
    ehr = Ehr(site, file, signer)

    def feedback(aud):
        return ehr.call("/sagdb/feedback", {"feedback": []}, signer.token(aud)).status_code

    assert [feedback(aud) for aud in (HOOK, f"{HOOK}/feedback", [OTHER, HOOK])] == [200] * 3
    assert {feedback(aud) for aud in (URL, f"{URL}/cds-services", f"{HOOK}/", f"{HOOK}2", OTHER)} == {401}
    assert ehr.call(token=signer.token(HOOK)).status_code == 401


def test_a_bad_issuer_is_refused_at_the_start(site, file):
    file.write_text(jwks(signer := Signer()))
    for given, said in [
        ([ISSUER], "ISS=KEYS"),
        ([f"={file}"], "ISS=KEYS"),
        ([f"{ISSUER}="], "ISS=KEYS"),
        ([f"{ISSUER}={file}"] * 2, "once for each"),
        ([f"{ISSUER}={file}.missing"], "No such file"),
        ([f"{ISSUER}={file.parent}"], "directory"),
        ([f"{ISSUER}=http://keys.example/jwks"], "https://"),
        ([f"{ISSUER}=file://{file}"], "https://"),
        ([f"{ISSUER}=https:///jwks"], "no host"),
        ([f"{ISSUER}=https://keys.example:port/jwks"], "Port"),
        ([f"{ISSUER}=https://me:Sentinel@keys.example/jwks"], "password"),
    ]:
        with pytest.raises(SagdbError, match=f"--cds-issuer.*{said}") as raised:
            read_issuers(given)
        assert "Sentinel" not in str(raised.value)
    nameless = {name: part for name, part in signer.jwk.items() if name != "kid"}
    for text in ("-----BEGIN PUBLIC KEY-----", "[]", json.dumps(signer.jwk), jwks(), json.dumps({"keys": [nameless]})):
        file.write_text(text)
        with pytest.raises(SagdbError, match="cannot read a JWKS"):
            read_issuers([f"{ISSUER}={file}"])
    assert "ISS=KEYS" in refusal(site.cli("gateway", "--public-url", URL, "--cds-issuer", ISSUER, role="app"))
