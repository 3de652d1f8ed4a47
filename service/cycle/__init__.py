"""The one cycle from readings to setpoints, and the planner, recordings and saved state that it uses."""
