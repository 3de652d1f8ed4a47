"""The built-in town, and the service run on it against a simulated plant."""

from pathlib import Path

TOWN = Path(__file__).with_name("town.toml")
