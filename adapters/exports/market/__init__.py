"""What it takes to read a price or carbon series as markets publish it."""
