"""`sagdb events`: what has happened, as OCSF for the security team."""
