"""What `doctor` says when it cannot check, or finds what no comparison can."""


def test_actors_that_are_gone_are_a_failure(site):
    site.sql("ALTER TABLE staff RENAME TO people")
    assert "actors.table: there is no table or view staff" in site.findings("fail")


def test_a_locked_table_is_not_taken_for_a_sound_one(site):
    site.connect().execute("LOCK TABLE patient")
    assert site.findings("warn").count("could not be checked") == 3
