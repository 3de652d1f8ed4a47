"""Live SCADA sources. `runner.Sources` runs all that a site names."""
