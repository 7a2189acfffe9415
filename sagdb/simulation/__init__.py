"""Playing days of alerts through the worker's own decision code, against several kinds of attacker."""
