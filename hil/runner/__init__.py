"""A whole run: the rig put together, driven, recorded and judged."""
