"""The Marvelmind hedgehog."""

from emulators.marvelmind.emulator import MarvelmindEmulator

__all__ = ["MarvelmindEmulator"]
