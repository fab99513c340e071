"""Running a model that was written for plain SimPy. ``desim.adopt`` is the way in."""
