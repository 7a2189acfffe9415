"""Connections, the clock, locks, and the queries that several packages share."""
