"""Choosing among a few decisions, with guarantees."""

__all__: list[str] = []
