"""Loading exported lists of people and visits into tables."""

from sagdb.lists.loading import ListChoices, Loaded, load_list

__all__ = ["ListChoices", "Loaded", "load_list"]
