"""What becomes of a request, and what it may then add to a sum."""

SERVED, GAVE_UP, WAITING, BALKED = range(4)
EACH, WAIT, LATE, HOLD, CASE = range(5)
"""To the sum: 1, its wait, 1 if it is late, or its hold. To the cases: 1."""
