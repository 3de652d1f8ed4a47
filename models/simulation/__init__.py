"""Steps the full model through real time, as a simulated plant or a survey of its own controls."""
