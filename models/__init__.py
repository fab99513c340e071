"""Ready-made models: bike sharing, call centres, ambulances and textbook cases."""
