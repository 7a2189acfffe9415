"""What should be installed in a database: putting it there, upgrading it, checking it and taking it out."""
