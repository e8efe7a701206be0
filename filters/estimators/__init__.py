"""The estimators, by name. Only the chosen one is imported."""

import pkgutil
from typing import TYPE_CHECKING, Any

from filters.settings import ConfigError, not_among

if TYPE_CHECKING:
    from filters.estimator import Estimator

DEFAULT = "eskf"
_CLASSES = {
    "eskf": "filters.estimators.eskf:Eskf",
    "beacon-ekf": "filters.published.gigante:BeaconEkf",
    "cascade-ekf": "filters.published.tumminello:CascadeEkf",
    "ins-gps-9": "filters.published.ellingsen:InsGps9",
    "single-range-ekf": "filters.published.single_range:SingleRangeEkf",
    "single-range-lkf": "filters.published.single_range:SingleRangeLkf",
    "single-range-ukf": "filters.published.single_range:SingleRangeUkf",
    "ukf-feedback": "filters.published.shinde:UkfFeedback",
    "ukf-feedforward": "filters.published.shinde:UkfFeedForward",
}


def names() -> list[str]:
    return list(_CLASSES)


def find(name: str) -> "type[Estimator[Any]]":
    if name not in _CLASSES:
        raise ConfigError(not_among("estimator", name, _CLASSES))
    return pkgutil.resolve_name(_CLASSES[name])
