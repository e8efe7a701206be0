"""SiRF binary, as far as a position, a sky view and a driver's start-up need it."""

from hil.wire.sirf.decoder import SirfDecoder
from hil.wire.sirf.syntax import framed

__all__ = ["SirfDecoder", "framed"]
