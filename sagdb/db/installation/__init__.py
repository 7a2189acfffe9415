"""What a configuration should have installed: describing it, installing it, and saying whom it affects."""
