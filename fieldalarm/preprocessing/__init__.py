"""From readings to anomalies: the time grid, tides and cycles, normal scores and quality control."""
