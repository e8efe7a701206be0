"""The estimators, by name.

Each module or package here is one, named like it with hyphens for underscores, and calls its class ESTIMATOR. A name
that begins with an underscore holds shared code. Only the chosen estimator is imported.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filters.settings import ConfigError, not_among

if TYPE_CHECKING:
    from filters.estimator import Estimator

DEFAULT = "eskf"


def names() -> list[str]:
    folder = Path(__file__).parent
    modules = [path.stem for path in folder.glob("*.py")] + [path.parent.name for path in folder.glob("*/__init__.py")]
    return sorted(module.replace("_", "-") for module in modules if not module.startswith("_"))


def find(name: str) -> "type[Estimator[Any]]":
    if name not in names():
        raise ConfigError(not_among("estimator", name, names()))
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").ESTIMATOR
