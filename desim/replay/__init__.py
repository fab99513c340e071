"""Replaying a run's resources under other capacities, without running the model again.

``recorder`` runs the model once with nobody waiting and notes each process's ``steps``. ``kernel``
plays those under any capacities, and ``recording`` makes measures and tables of that. ``probe``
finds which parameter sets which capacity, and ``surrogate`` stands in for a whole problem.
"""
