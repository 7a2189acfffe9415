"""The HTTP service that staff and other systems reach. It holds the `app` role."""

from sagdb.gateway.app import create_app, run

__all__ = ["create_app", "run"]
