"""Playing days of alerts through the worker's own decision code, against several kinds of attacker."""

# Here, so that the command line can offer them without importing NumPy.
BASELINES = ("offline-sse", "uniform-silent", "uniform-warn")
ATTACKERS = ("best-response", "fixed-type", "best-hour", "quantal", "quit-and-retry", "population", "mis-guessed")
SNOOPERS = ("planned", "equal", "alerts")
# The demo's hospital has this many staff, and each of its alerts comes from one of them at random.
USERS = 400
