"""A configuration in, SQL text out: binding rules, watches and protected tables to the host, and compiling them."""
