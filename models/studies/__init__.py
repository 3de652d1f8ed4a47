"""Design studies: which pumps to buy, and where to put valves."""
