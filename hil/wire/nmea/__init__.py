"""NMEA 0183: a decoder for any receiver's output, and encoders with the field shapes of a SiRFstarIII."""

from hil.wire.nmea.decoder import NmeaDecoder
from hil.wire.nmea.encode import Fix, Satellite, gga, gll, gsa, gsv, rmc, vtg, zda
from hil.wire.nmea.syntax import checksum, sentence

__all__ = ["Fix", "NmeaDecoder", "Satellite", "checksum", "gga", "gll", "gsa", "gsv", "rmc", "sentence", "vtg", "zda"]
