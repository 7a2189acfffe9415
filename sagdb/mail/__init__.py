"""Mail: notices to users and the office's digest. sql/22_outbox.sql explains how none is lost."""
