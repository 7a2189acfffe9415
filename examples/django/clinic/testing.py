from typing import Any

from django.test.runner import DiscoverRunner

from clinic import privacy
from sagdb.installation.migrate import migrate


class Runner(DiscoverRunner):
    """Gives the test database sagdb's schema, so that act_as exists there. It has no rules, and protects nothing."""

    def setup_databases(self, **options: Any) -> Any:
        created = super().setup_databases(**options)
        if created:
            migrate(privacy.dsn())
        return created
