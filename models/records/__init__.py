"""What passes from one stage of the cycle to the next: readings, state, plans and setpoints."""
