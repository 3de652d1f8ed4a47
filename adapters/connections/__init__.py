"""What live connections share: reconnecting, and reading the values that they send."""
