"""The audit log: an append-only, hash-chained SQLite file."""
