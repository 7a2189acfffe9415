"""What the console and the gateway share: the public address, the hardening, and the server."""
