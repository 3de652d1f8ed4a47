"""Planning without tanks: each step is searched alone, and the steps' best are then joined into a day."""
