"""The real command, and a reply typed in a real browser."""

import subprocess

import pytest
from selenium.webdriver.common.by import By

from tests.console.test_browser import axe, browser, enter  # noqa: F401
from tests.mail.post import giving_notices, token_in
from tests.support import free_port

pytestmark = pytest.mark.slow


def test_a_reply_is_typed_on_a_phone(prepared, post, browser, axe, tmp_path):  # noqa: F811
    site, port = prepared(giving_notices), free_port()
    site.log((1, 777), (1, 778))
    site.work()
    url, token = f"http://127.0.0.1:{port}/sagdb", token_in(post[0])
    gateway = site.spawn(
        "gateway", "--public-url", url, "--port", str(port), dsn=site.dsn("app"), stdout=subprocess.PIPE
    )
    assert "listens" in gateway.stdout.readline()
    phone = {"width": 380, "height": 760, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)

    def look(name):
        browser.save_screenshot(tmp_path / f"{name}.png")
        assert axe() == [] and browser.execute_script("return document.documentElement.scrollWidth") <= 380

    def press():
        return enter(browser, browser.find_element(By.TAG_NAME, "button"))

    browser.get(f"{url}/reply/{token}")
    look("open")
    browser.find_element(By.NAME, "text").send_keys("\nI was <on call>.\nZoë asked.")
    site.sql(f"REVOKE CONNECT ON DATABASE {site.dbname} FROM PUBLIC")
    assert "Your text is below" in press()
    look("away")
    site.sql(f"GRANT CONNECT ON DATABASE {site.dbname} TO PUBLIC")
    assert "Your reply is recorded" in press()
    look("sent")
    assert browser.execute_script("return document.referrer") == "" and browser.get_cookies() == []
    browser.refresh()
    assert site.sql("SELECT text FROM sagdb.reply") == [("\nI was <on call>.\nZoë asked.",)] * 2
    browser.get(f"{url}/reply/{token[:-1]}")
    look("dead")
    gateway.terminate()
    log = gateway.stderr.read()
    assert "unavailable" in log and token[:-1] not in log and gateway.wait() == 0
