"""The floor that follows the budget."""

import pytest

from sagdb.config import parse, starter
from sagdb.errors import ConfigError
from tests.support import run_cli

CHANCE = "no better than chance"


def test_a_file_without_a_policy_means_what_it_meant():
    cycle, written = parse(starter()).cycle, parse(starter(targeted=True)).cycle
    assert (cycle.policy, cycle.even_share, written.policy, written.even_share) == ("ossp", 0, "targeted", 0.2)
    with pytest.raises(ConfigError, match="even_share"):
        parse(starter(targeted=True).replace("even_share = 0.2", "even_share = 1.5"))


@pytest.mark.parametrize("form", ["table", "json"])
def test_solve_warns_of_a_dear_floor_and_of_a_plan_like_chance(tmp_path, form):
    (file := tmp_path / "sagdb.toml").write_text(starter(targeted=True))

    def said(*options):
        return " ".join(run_cli("solve", file, "--budget", 12, "--format", form, *options).output.split())

    assert "over half" not in said() and CHANCE not in said()
    assert "over half" in said("--min-audit", 0.02) and "over half" in said("--even-share", 0.7)
    assert CHANCE in said("--even-share", 1) and CHANCE in said("--policy", "ossp")


def test_apply_warns_and_every_alert_gets_its_share(site):
    assert "over half" in site.run_apply(cycle={"even_share": 0.8}).stderr
    assert (
        CHANCE
        in site.run_apply(cycle={"even_share": 1}, types={"vip": {"warn": "never"}, "family": {"reach": 0}}).stderr
    )
    site.apply(cycle={"policy": "targeted", "even_share": 0.2, "budget": 2, "reserve": 0})
    site.log(*((1, patient) for patient in range(1, 21)))
    site.work()
    assert site.one("SELECT min(audit_probability) FROM sagdb.alert") >= 0.999 * 0.2 * 2 / 202
