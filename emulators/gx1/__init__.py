"""The MicroStrain 3DM-GX1 orientation sensor."""

from emulators.gx1.emulator import Gx1Emulator
from emulators.gx1.settings import Gx1Settings

__all__ = ["Gx1Emulator", "Gx1Settings"]
