"""Records, limits, forecasting and planning. No files, sockets or clock."""
