"""Many calls at once to a real gateway, some of which have to wait."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest

from tests.gateway.ehr import ISSUER, Signer, jwks, view
from tests.gateway.test_cds import HOOKS, with_hooks
from tests.gateway.test_jwt import key_server
from tests.gateway.test_served import Gateway
from tests.mail import post as mail
from tests.support import ORDINARY, VIP, eventually, merged


@pytest.fixture
def site(prepared, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    return prepared(with_hooks)


@pytest.fixture
def signer():
    return Signer()


@pytest.fixture
def keys(signer):
    with key_server(signer) as running:
        yield running


@pytest.fixture
def gateway(site, keys, tmp_path):
    return Gateway(site, tmp_path, options=("--cds-issuer", f"{ISSUER}={keys.url}"))


@pytest.fixture
def threads(gateway):
    with ThreadPoolExecutor(200) as pool:
        yield pool
        gateway.process.kill()


def hook(gateway, signer):
    return gateway.call("cds-services/sagdb", view(11, ORDINARY), signer.token(f"{gateway.url}/cds-services/sagdb"))[0]


def begin(gateway, route, token=""):
    """Send a GET. The function returned waits for its status."""
    conn = HTTPConnection("127.0.0.1", gateway.port, timeout=20)
    conn.request("GET", f"/staff/sagdb/{route}", headers={"Authorization": f"Bearer {token}"})

    def status():
        try:
            return conn.getresponse().status
        finally:
            conn.close()

    return status


def test_all_views_are_logged_after_a_start_and_a_rotation_with_a_slow_key_server(site, keys, gateway, threads):
    for readings, signer in enumerate((Signer("first"), Signer("second"))):
        keys.text = jwks(signer)
        keys.awake.clear()
        views = [threads.submit(hook, gateway, signer) for _ in range(20)]
        eventually(lambda readings=readings: len(keys.asked) > readings)
        threading.Timer(0.4, keys.awake.set).start()
        assert Counter(each.result() for each in views) == {200: 20}
    assert site.count("sagdb.access") == 40


def test_unknown_keys_wait_without_holding_up_known_ones(keys, signer, gateway):
    assert hook(gateway, signer) == 200
    keys.awake.clear()
    url = f"{gateway.url}/cds-services"
    tokens = [signer.token(url, {"kid": f"unknown{number}"}) for number in range(450)]
    strangers = [begin(gateway, "cds-services", token) for token in tokens]
    assert hook(gateway, signer) == begin(gateway, "health")() == 200
    keys.awake.set()
    # Those that found a place were still waiting, and so learn that there is no such key.
    assert {status() for status in strangers} == {401, 503}


def test_waiting_requests_hold_up_no_hook_reply_or_health_check(site, signer, gateway, threads, post):
    site.log((1, 777))
    site.work()
    site.close()
    site.apply(**merged(HOOKS, {"cycle": {"timeout": "1 hour"}}))
    requests = [threads.submit(gateway.call, "v1/requests", {"actor": 11, "subject": VIP}) for _ in range(150)]
    eventually(lambda: sum(each.done() for each in requests) == 50)
    assert begin(gateway, "health")() == begin(gateway, f"reply/{mail.token_in(post[0])}")() == 200
    assert hook(gateway, signer) == 200 and sum(each.done() for each in requests) == 50
    with site.workers():
        assert Counter(each.result()[0] for each in requests) == {200: 100, 503: 50}


def test_sixteen_requests_get_the_timeouts_outcome(site, gateway, threads):
    site.apply(**merged(HOOKS, {"cycle": {"timeout": "50 ms", "on_timeout": "deny"}}))
    answers = threads.map(gateway.call, ["v1/requests"] * 16, [{"actor": 11, "subject": VIP}] * 16)
    assert [answer.get("outcome") for _, answer in answers] == ["deny"] * 16
