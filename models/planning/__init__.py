"""Finds plans. `planner.make_plan` is the way in."""
