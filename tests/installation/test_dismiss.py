from tests.support import refusal, with_rule


def test_hopeless_keys_are_listed_then_dismissed_with_a_sealed_record(site):
    site.request("svc", 1)
    site.request("svc", 2)
    site.log((1, 77777), (1, 88888))
    assert "sagdb dismiss" in site.cli("doctor").stdout
    listed = [(row["problem"], row["key"], row["accesses"]) for row in site.json("dismiss")]
    assert listed == [("invalid actor", "svc", 2), ("unknown subject", "77777", 1), ("unknown subject", "88888", 1)]
    site.cli("dismiss", "--reason", "A trial", "--dry-run")
    assert "reason is empty" in refusal(site.cli("dismiss", "--reason", " "))
    assert site.count("sagdb.unscreened") == 4

    site.cli("dismiss", "--actor", "svc", "--reason", "A service account")
    site.cli("dismiss", "--subject", "077777", "--reason", "A test patient")
    assert site.sql("SELECT actor, subject, reason, db_user FROM sagdb.dismissal ORDER BY 1, 2", role="auditor") == [
        ("1", "77777", "A test patient", "owner"),
        ("svc", "1", "A service account", "owner"),
        ("svc", "2", "A service account", "owner"),
    ]
    assert (site.count("sagdb.unscreened"), site.count("sagdb.accesses")) == (1, 4)
    site.close()
    assert site.problems() == []
    site.tamper("UPDATE sagdb.dismissal SET reason = 'Other' WHERE actor = '1'")
    assert "dismissal" in site.problems()[0]


def test_what_can_still_alert_is_not_dismissed(site):
    site.apply(**with_rule("ratio", "1 / (subject.patient_id - 1999) > 5"))
    site.log((11, 1999), (99, 1))
    site.sql("INSERT INTO staff VALUES (99, 'Smith')")
    assert site.json("dismiss", "--reason", "All of them") == []
    assert (site.pairs(), site.count("sagdb.unscreened")) == ([("99", "1")], 1)


def test_only_the_owner_dismisses(site):
    site.request("svc", 1)
    assert "permission denied" in refusal(site.cli("dismiss", "--reason", "Mine", role="auditor"))
