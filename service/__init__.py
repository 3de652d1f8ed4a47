"""The cycle, and the daemon, commands and API that run it."""
