"""The one layer that talks to PostgreSQL."""
