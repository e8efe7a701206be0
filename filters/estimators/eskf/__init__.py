"""The default estimator: an error-state Kalman filter on whichever devices there are."""

from filters.estimators.eskf.estimator import Eskf
from filters.estimators.eskf.tuning import Tuning

__all__ = ["Eskf", "Tuning"]
