"""Does the review queue stay as quick when it is long?"""

from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.hospital import Hospital, Site
from benchmarks.measuring import Result, in_turns, milliseconds
from sagdb.cases import cases
from sagdb.config import from_document
from sagdb.console import create_app
from sagdb.console.pages import PAGE_SIZE
from sagdb.db import settings
from sagdb.installation.applying import apply
from sagdb.sealing.closing import close_cycles
from sagdb.worker import Worker

_LONG, _SHORT = 20_000, 50


def _draw(site: Site, count: int) -> None:
    """Raise so many alerts, and draw them all."""
    document = dict(settings.load(site.conn).document)
    document["cycle"] = document["cycle"] | {"budget": 100 * _LONG, "min_audit": 1, "review_within": "14 days"}
    apply(site.conn, from_document(document))
    pairs = site.namesakes(count)
    with site.conn.cursor().copy("COPY watched_log (staff_id, patient_id) FROM STDIN") as copy:
        for pair in pairs:
            copy.write_row(pair)
    Worker(site.dsn).run_once()
    close_cycles(site.conn, now=True)
    site.conn.execute("VACUUM ANALYZE")
    if (waiting := cases.open_count(site.conn)) != count:
        raise RuntimeError(f"{waiting} cases are open, not {count}")


def _page(site: Site) -> Callable[[], None]:
    app = create_app(site.dsn)
    browser = app.test_client()
    browser.get(f"/?token={app.extensions['admission'].token}")

    def show() -> None:
        if 'rel="next"' not in browser.get("/audits").text:
            raise RuntimeError("the queue's page is not full")

    return show


def long_queue(hospital: Hospital) -> Iterator[Result]:
    with hospital.site() as long, hospital.site() as short:
        _draw(long, _LONG)
        _draw(short, _SHORT)
        for work, calls in (
            ("the queue's page", [_page(site) for site in (long, short)]),
            ("its query alone", [partial(cases.audits, site.conn, limit=PAGE_SIZE + 1) for site in (long, short)]),
        ):
            ours, beside = in_turns(51, *(partial(milliseconds, call) for call in calls))
            yield Result(f"{work}, {_LONG:,} open", ours, f"{_SHORT} open", beside, "ms", at_most=1.5)
