"""What auditors read: the status, reports, the policy in words, and their plots."""
