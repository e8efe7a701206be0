"""Readers of trajectory files. Each gives a Track: the points as the file has them."""
