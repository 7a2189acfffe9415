"""Leads: what stands out in a cycle's accesses although no rule about a pair sees it."""

from sagdb.leads.finding import COLUMNS, Findings, find_leads

__all__ = ["COLUMNS", "Findings", "find_leads"]
