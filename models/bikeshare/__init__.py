"""Bike sharing: how many bikes and docks each station should start the day with."""
