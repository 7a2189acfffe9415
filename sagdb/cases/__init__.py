"""What an auditor looks into: the queue of cases, one case, a person, and a pair."""
