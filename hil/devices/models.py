"""Finding emulators by model name. Ours come through the same entry point as a user's."""

from typing import Any

from hil.devices.emulator import DeviceSettings, Emulator
from hil.errors import InputError
from hil.files import kinds

ENTRY_POINT = "navhil.emulators"

UNLISTED: dict[str, type[Emulator[Any]]] = {}
"""Those that the rig makes for itself, as for a replay. No scenario file can name one."""


def model_names() -> list[str]:
    return sorted(kinds.installed(ENTRY_POINT))


def emulator_class(model: str) -> type[Emulator[Any]]:
    if model in UNLISTED:
        return UNLISTED[model]
    point = kinds.installed(ENTRY_POINT)[model]
    found: type[Emulator[Any]] = kinds.load(point, Emulator)
    if missing := [name for name in ("Settings", "role") if not hasattr(found, name)] + [*found.__abstractmethods__]:
        raise InputError(f'entry point "{model}" of {ENTRY_POINT} ({point.value}) lacks {", ".join(missing)}')
    return found


def settings_from_table(given: Any, context: Any = None) -> DeviceSettings:
    if isinstance(given, DeviceSettings):
        return given
    model = kinds.chosen_word(given, "model", "model", model_names())
    return emulator_class(model).Settings.model_validate(given, context=context)
