"""The judgement of a silence, on made-up habits and on real arrivals."""

import csv
from datetime import UTC, datetime, timedelta

import pytest

from benchmarks.silence import false_alarms, hours_to_notice
from sagdb.config import from_document
from sagdb.installation.habits import days_missed
from tests.support import DOCUMENT, MORNING, merged, shared_data

DAY = timedelta(days=1)
CYCLE = from_document(DOCUMENT).cycle


@pytest.mark.parametrize(
    ("is_active", "noticed_after"),
    [
        (lambda day: True, 1),
        (lambda day: day % 7 not in (1, 4, 5), 2),
        (lambda day: day % 7 == 0, 7),
        (lambda day: day % 28 == 0, 85),
        (lambda day: not 30 < day < 52, 1),
    ],
    ids=["daily", "shut on Wednesdays", "weekly", "monthly", "after an outage"],
)
def test_a_way_is_judged_by_its_own_rhythm(is_active, noticed_after):
    times = [MORNING + day * DAY for day in range(85) if is_active(day)]
    missed = [days_missed(times, CYCLE, times[-1] + (days + 0.5) * DAY) for days in range(noticed_after + 1)]
    assert missed == [0] * noticed_after + [1]


@pytest.mark.thorough
def test_real_arrivals_raise_no_false_alarm_and_a_cut_is_always_noticed():
    with shared_data("arrivals/bpic2012.csv").open() as file:
        times = sorted(datetime.fromisoformat(line[0]).astimezone(UTC) for line in list(csv.reader(file))[1:])
    calendar = {"timezone": "Europe/Amsterdam", "holidays": ["2011-12-25", "2011-12-26", "2012-01-01"]}
    cycle = from_document(merged(DOCUMENT, {"cycle": calendar})).cycle
    assert false_alarms(times, cycle) == []
    assert max(hours_to_notice(times, cycle)) < 163
