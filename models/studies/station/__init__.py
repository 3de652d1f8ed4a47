"""Which pumps to buy for a station, and how to run them (Moradi-Jalal and Karney)."""
