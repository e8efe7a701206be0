"""Judging a recording."""
