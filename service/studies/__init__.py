"""Runs the design studies, and shows their results."""
