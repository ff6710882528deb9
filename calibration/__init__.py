"""Beat tables and cuff readings to blood pressure."""

__all__: list[str] = []
