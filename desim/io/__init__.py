"""Reading users' files and writing ours."""

__all__: list[str] = []
