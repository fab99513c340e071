"""Analysers: convexity, steady state, the gradient audit, plots."""
