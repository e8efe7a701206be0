"""The papers' experiments, reproduced in process by `hil-study` with the estimators that `hil-filter` runs."""
