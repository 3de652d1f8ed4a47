"""Prices, and what a run costs in energy, leakage and bought water."""
