import pytest

from tests.discovery.hosts import Host


@pytest.fixture
def host(bare):
    """A migrated database without tables."""
    bare.sql("DROP TABLE staff, patient, chart, access_log")
    return Host(bare)
