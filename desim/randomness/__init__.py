"""Random numbers: named streams, distributions and arrivals."""
