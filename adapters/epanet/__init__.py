"""EPANET 2.3, in process."""
