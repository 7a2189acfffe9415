"""A site runs for weeks or for a year, and now and then something goes wrong. Nothing may be lost, stuck or unnoticed.

To add a feature, give Hospital its actions and MISHAPS its troubles, keep their outcome in Books, and add to CHECKS.
"""

import os

import pytest

from tests.support import MORNING
from tests.year.books import DAY
from tests.year.checks import CHECKS, Mailbox, Shown
from tests.year.hospital import MISHAPS, Hospital, set_up

SEEDS = [int(seed) for seed in os.environ.get("SAGDB_TEST_SEEDS", "1").split()]
DAYS = int(os.environ.get("SAGDB_TEST_DAYS", "365"))


def play(prepared, copies, post, folder, seed, mishaps):
    """`mishaps` gives each day's, if it has one."""
    with Hospital(prepared(set_up), copies, post, folder, seed) as hospital:
        hospital.mailbox, hospital.events, hospital.last_warnings = Mailbox(post), {}, None
        for number, mishap in enumerate(mishaps(hospital.chance), start=1):
            try:
                hospital.play(MORNING.date() + number * DAY, mishap)
                hospital.mailbox.open()
                shown = Shown(hospital)
                for check in CHECKS:
                    check(hospital, shown)
            except AssertionError as error:
                error.add_note(f"seed {seed}, day {number}, {hospital.books.now:%a %F}, troubles {hospital.troubles}")
                raise
        hospital.run("verify", "--seal", hospital.seals[0])
        return hospital


@pytest.mark.parametrize("seed", SEEDS)
def test_a_few_weeks(prepared, copies, post, tmp_path, seed):
    days = [None, "changed_file", "hiring", "refusing_relay", "officer_leaves", "backup", "leaver", "missed_close"]
    days += [None] * 6 + ["spree", None, "missed_nights"] + [None] * 4
    hospital = play(prepared, copies, post, tmp_path, seed, lambda _: days)
    assert hospital.books.verdicts and hospital.mailbox.notices


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_year(prepared, copies, post, tmp_path, seed):
    def mishaps(chance):
        days = [*MISHAPS * (DAYS // 60 - 1)]
        days += [None] * (DAYS - 7 - len(days))
        chance.shuffle(days)
        return [None] * 7 + days

    hospital = play(prepared, copies, post, tmp_path, seed, mishaps)
    assert hospital.books.pruned and hospital.books.leads_found and all(hospital.played[name] for name in MISHAPS)
