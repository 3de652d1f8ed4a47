"""The page, its JSON API, and the alarms and operator actions behind them."""
