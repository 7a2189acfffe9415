"""The end of a cycle: drawing the audits, sealing the evidence, verifying it, and pruning what is old."""
