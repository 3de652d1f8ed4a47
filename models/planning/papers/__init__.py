"""The two published methods for networks without tanks. Each breeds every step on its own."""
