"""The default method for networks with tanks."""
