"""The warning dialog in a web application's own back end, which asks the gate over HTTP.

    GATEWAY=https://staff.example.org/sagdb TOKEN=... SECRET_KEY=... flask --app warning_dialog run

Your own sign-in puts the user's key into session["staff_id"].
"""

import json
import os
import secrets
from http.client import HTTPException
from typing import Any
from urllib.request import Request, urlopen

from flask import Flask, abort, render_template_string, request, session

app = Flask(__name__)
app.config.update(SECRET_KEY=os.environ["SECRET_KEY"], SESSION_COOKIE_SAMESITE="Lax")

# Flask escapes what goes between the braces.
DIALOG = """<!doctype html><html lang="en"><title>Before you go on</title>
<dialog open aria-labelledby="warning"><form method="post">
  <p id="warning">{{ message }}</p>
  <input type="hidden" name="nonce" value="{{ nonce }}">
  <label>Reason <textarea name="reason" maxlength="2000"></textarea></label>
  <button name="proceed" value="no" autofocus>Go back</button>
  <button name="proceed" value="yes">Open the chart</button>
</form></dialog>"""


def gate(route: str, **body: object) -> Any:
    """The gate's decision. Any failure ends the page, so that no record is shown."""
    headers = {"Authorization": f"Bearer {os.environ['TOKEN']}", "Content-Type": "application/json"}
    call = Request(f"{os.environ['GATEWAY']}/v1/{route}", json.dumps(body).encode(), headers)
    try:
        # Wait for longer than cycle.timeout.
        with urlopen(call, timeout=60) as answer:
            return json.load(answer)
    except (OSError, HTTPException, ValueError) as error:
        app.logger.error("the gate did not decide: %s", error)
        abort(503)


@app.route("/charts/<int:patient>", methods=["GET", "POST"])
def chart(patient: int) -> tuple[str, int, dict[str, str]]:
    actor, uncached = session.get("staff_id") or abort(401), {"Cache-Control": "no-store"}
    if request.method == "POST":
        # The gateway answers any ticket, so the session says whose it is. The nonce keeps other sites from posting.
        warned = session.get("warned", {})
        if warned.get("about") != [actor, patient, request.form["nonce"]]:
            abort(400, "This warning is out of date. Open the chart again.")
        proceed, reason = request.form["proceed"] == "yes", request.form["reason"] or None
        decision = gate(f"requests/{warned['ticket']}/response", proceed=proceed, reason=reason)
        del session["warned"]
    else:
        decision = gate("requests", actor=actor, subject=patient)
    if decision["outcome"] == "warn":
        nonce = secrets.token_hex()
        session["warned"] = {"about": [actor, patient, nonce], "ticket": decision["ticket"]}
        return render_template_string(DIALOG, message=decision["message"], nonce=nonce), 200, uncached
    if decision["outcome"] != "allow":
        return "The chart stays closed.", 403, uncached
    return f"The chart of patient {patient}", 200, uncached
