"""Searches over continuous decisions."""

__all__: list[str] = []
