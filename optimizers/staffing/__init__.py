"""The cheapest integer decision that meets constraints on simulated measures."""

__all__: list[str] = []
