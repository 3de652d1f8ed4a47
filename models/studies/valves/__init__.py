"""Where new valves cut leakage most, and how to set them (El-Ghandour)."""
