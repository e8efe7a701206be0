"""The GlobalSat EM-411, a SiRFstarIII GPS receiver."""

from emulators.em411.emulator import Em411Emulator
from emulators.em411.settings import Em411Settings

__all__ = ["Em411Emulator", "Em411Settings"]
