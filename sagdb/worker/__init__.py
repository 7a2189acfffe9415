"""Deciding queued alerts: once (`Dispatcher`), or as a service (`Worker`)."""

from sagdb.deciding.dispatch import Dispatcher
from sagdb.worker.service import Worker

__all__ = ["Dispatcher", "Worker"]
