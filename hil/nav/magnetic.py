"""The Earth's magnetic field, from the World Magnetic Model."""

from datetime import datetime

from pygeomag import GeoMag, decimal_year_from_date

from hil.nav.quaternion import Triple

_GAUSS_PER_NANOTESLA = 1e-5
_FIRST_YEAR, _LAST_YEAR = 2010.0, 2029.99  # what the models inside pygeomag 1.1 cover


def field_n_gauss(lat_deg: float, lon_deg: float, height_m: float, when: datetime) -> Triple:
    """North, east and down. A date outside the models gets the field of the nearest date inside them."""
    year = min(max(decimal_year_from_date(when.date()), _FIRST_YEAR), _LAST_YEAR)
    field = GeoMag(base_year=int(year)).calculate(glat=lat_deg, glon=lon_deg, alt=height_m / 1000, time=year)
    return field.x * _GAUSS_PER_NANOTESLA, field.y * _GAUSS_PER_NANOTESLA, field.z * _GAUSS_PER_NANOTESLA
