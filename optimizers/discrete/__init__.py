"""Random searches over integer decisions."""

__all__: list[str] = []
