"""Taking what is new in a folder of exports, once."""

from sagdb.feeds.records import mark_done, troubles
from sagdb.feeds.rounds import reminders, take_new, unclaimed
from sagdb.feeds.taking import Taken

__all__ = ["Taken", "mark_done", "reminders", "take_new", "troubles", "unclaimed"]
