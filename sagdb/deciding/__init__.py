"""Turning queued entries into alerts, warnings and charges. The worker and `close-cycle` both do it."""
