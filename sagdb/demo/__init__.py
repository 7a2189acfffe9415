"""A synthetic hospital on a throwaway database. Every person in it is invented."""

from sagdb.demo.day import Demo

__all__ = ["Demo"]
