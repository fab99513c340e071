"""Replaying a run's resources under other capacities, without running the model again.

``recorder`` runs the model once with nobody waiting and notes each process's ``steps``. ``kernel``
plays those under any capacities, ``recording`` makes measures and tables of that, and
``validation`` holds them against real runs.
"""
