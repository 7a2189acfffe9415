"""`init --discover`: a first configuration, from the host's catalog and a sample of its rows."""

from sagdb.discovery.draft import Draft, discover
from sagdb.discovery.probe import Limits

__all__ = ["Draft", "Limits", "discover"]
