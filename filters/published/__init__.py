"""Five published navigation systems. `filters.estimators` gives them their names; docs/estimators.md describes them."""
