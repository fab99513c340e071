"""Replaying one resource alone, on the requests and holds of real runs, under other capacities."""
