"""Reads the site file and a study's station file, and the secrets and calendars that they name."""
