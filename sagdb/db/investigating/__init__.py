"""What an auditor looks into: a case, a person, a pair, and the figures behind leads."""
