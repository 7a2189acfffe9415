"""The copy by person that a release made gives way to indexes on the log."""

from datetime import timedelta

import pytest

from sagdb.cases import people
from sagdb.db import queue

_DIFFERING = """(
    WITH stored AS (SELECT at, actor, subject FROM sagdb.accesses WHERE actor IS NOT NULL),
         found AS (SELECT at, actor, subject FROM sagdb.accesses_of('actor', ARRAY(SELECT DISTINCT actor FROM stored)))
    (TABLE stored EXCEPT ALL TABLE found) UNION ALL (TABLE found EXCEPT ALL TABLE stored)) differing"""


@pytest.mark.slow
def test_the_copy_gives_its_space_back(release, upgraded):
    assert upgraded.count("sagdb.person_log") or release.schema == "0001"
    queue.make_partitions(upgraded.conn())
    upgraded.set_clock(upgraded.one("SELECT sagdb.now()") + timedelta(days=32))
    while people.copy_some(upgraded.conn()):
        assert upgraded.count(_DIFFERING) == 0
    assert upgraded.one("SELECT pg_relation_size('sagdb.person_log')") == 0
    assert upgraded.count("sagdb.person_index")
