"""All that the clinic knows about sagdb."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from django.contrib.auth.decorators import login_required
from django.db import connection
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from psycopg.conninfo import make_conninfo

from sagdb import Gate

View = Callable[..., HttpResponse]


def dsn() -> str:
    """The database that Django is using now, which under `manage.py test` is the test database."""
    names = {"NAME": "dbname", "USER": "user", "PASSWORD": "password", "HOST": "host", "PORT": "port"}
    return make_conninfo("", **{key: connection.settings_dict[name] or None for name, key in names.items()})


@cache
def gate() -> Gate:
    """It commits on connections of its own, so a view that fails and rolls back still leaves its trace."""
    return Gate(dsn())


def acting(view: View) -> View:
    """Name the user as the reader. Middleware cannot: it runs outside the transaction of ATOMIC_REQUESTS."""

    @wraps(view)
    def wrapped(request: HttpRequest, **arguments: Any) -> HttpResponse:
        with connection.cursor() as cursor:
            cursor.execute("SELECT sagdb.act_as(%s)", [request.user.pk])
        return view(request, **arguments)

    protected: View = login_required(wrapped)
    return protected


def gated(action: str) -> Callable[[View], View]:
    """Request the view's `patient_id` first. On a warning, show the dialog in place of the view."""

    def decorate(view: View) -> View:
        @wraps(view)
        def wrapped(request: HttpRequest, patient_id: int) -> HttpResponse:
            # The ticket never goes to the browser: asking again gives the same one, and only for this user.
            decision = gate().request(request.user.pk, patient_id, action)
            if answer := request.POST.get("answer"):
                if decision.outcome == "warn":
                    reason = request.POST.get("reason", "").replace("\0", "")[:1000]
                    gate().respond(decision.ticket, answer == "proceed", reason or None)
                return redirect(request.path if answer == "proceed" else "ward")
            if decision.outcome != "allow":
                status = 200 if decision.outcome == "warn" else 403
                return render(request, "clinic/warning.html", {"decision": decision}, status=status)
            if request.method == "POST":
                # Without a permit an UPDATE changes nothing, in silence. This raises an error instead.
                with connection.cursor() as cursor:
                    cursor.execute("SELECT sagdb.require_permit(%s)", [patient_id])
            return view(request, patient_id)

        return acting(wrapped)

    return decorate
