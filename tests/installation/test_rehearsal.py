"""`apply --dry-run` says what it could not count, and what is behind what it did."""

import json

from tests.support import watching, with_rule


def test_keys_that_do_not_resolve_are_counted_with_a_sample(site):
    site.sql("CREATE TABLE trail (staff_id text, patient_id int)")
    site.sql("INSERT INTO trail VALUES ('alice', 1), ('alice', 2), ('bob', 1), (NULL, 1), ('1', 77777)")
    printed = site.run_apply("--dry-run", watch=watching("trail")).stdout
    assert "public.trail, and so not screened: 4 with an invalid actor, such as 'alice', 'bob', NULL" in printed
    assert "1 with an unknown subject, such as '77777'" in printed


def test_a_table_that_may_be_watched_but_not_read_is_named_and_the_rest_goes_on(site):
    site.log((1, 1))
    site.sql("CREATE TABLE trail (staff_id int, patient_id int); GRANT TRIGGER ON trail TO owner", role="postgres")
    result = site.run_apply("--dry-run", "--format", "json", watch=watching("trail"))
    assert result.exit_code == 0 and "GRANT SELECT ON public.trail TO owner" in result.stderr
    assert json.loads(result.stdout)[0] == {"rule": "name", "alerts_in_log": 1, "alerts_in_watched_tables": None}


def test_a_placeholder_that_sagdb_does_not_know_shows_as_a_value_behind_many_alerts(bare):
    bare.sql(
        """ALTER TABLE staff ADD address text DEFAULT '1 Hospital Way'; ALTER TABLE patient ADD address text;
           UPDATE patient SET address = '1 Hospital Way' WHERE patient_id <= 30;
           INSERT INTO access_log SELECT 11, n, '2030-01-01' FROM generate_series(1, 100) n"""
    )
    rule = with_rule("home", "sagdb.same_address(actor.address, subject.address)")
    printed = bare.run_apply("--dry-run", **rule).stdout
    assert "alerts of home in public.access_log (subject.address): '1 Hospital Way' (30)" in printed
    assert bare.count("sagdb.config") == bare.count("sagdb.description") == 0


def test_rows_that_a_policy_hides_from_the_count_are_mentioned(site):
    site.sql("ALTER TABLE access_log ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY")
    assert "only the rows of public.access_log that its policies show" in site.run_apply("--dry-run").stdout


def test_each_exemption_says_how_many_alerts_it_removes(site):
    site.log((1, 1), (1, 2), (2, 3), (2, 3), (11, 4))
    exemptions = {"first": {"when": "actor.staff_id = 1"}, "idle": {"when": "actor.staff_id = 11"}}
    printed = site.run_apply("--dry-run", exemptions=exemptions).stdout
    assert "first, by itself, removes 2 of the 3 alerts in the log" in printed
    assert "idle, by itself, removes 0 of the 3 alerts in public.access_log" in printed


def test_a_look_up_that_finds_nothing_shows_what_it_was_given_and_one_that_fails_is_named(site):
    site.sql("CREATE TABLE trail (login text, ref text); INSERT INTO trail VALUES ('carol', 'x')")
    entry = {"table": "trail", "actor": "(select staff_id from staff s where s.login = trail.login)", "subject": "ref"}
    assert '"login": "carol"' in site.run_apply("--dry-run", watch=[entry]).stdout
    failing = site.run_apply("--dry-run", watch=[entry | {"subject": "ref::int"}])
    assert "a [[watch]] entry for public.trail raises an error" in failing.stderr


def test_all_of_a_files_errors_are_reported_at_once(site):
    result = site.run_apply(
        cycle={"budget": "many"},
        actors={"key": "id", "display": ["nope"]},
        rules={"name": {"when": "actor.surname = 1"}, "vip": {"when": 5}},
        watch=[{"table": "access_log", "actor": "who", "subject": "whom", "where": "nope"}, {"table": "nowhere"}],
        protect=[{"table": "chart", "subject": "id", "exempt_roles": ["nobody_here"]}],
    )
    head, *lines = result.stderr.splitlines()
    assert (result.exit_code, head) == (1, "Error: the configuration has 13 errors:")
    assert sorted(line.split()[0].rstrip(":") for line in lines) == [
        *("actors.display", "actors.key", "cycle.budget", "protect[1].exempt_roles", "protect[1].subject"),
        *("rules.name.when", "rules.vip.when", "watch[1].actor", "watch[1].subject", "watch[1].where"),
        *("watch[2].actor", "watch[2].subject", "watch[2].table"),
    ]
    assert site.count("sagdb.config") == 1
