"""What the receiver could measure at each second, worked out for hundreds of seconds at once.

The random numbers belong to the second of the scenario, not to the cycle. A dropout, a restart or a command therefore
changes no later fix.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulators.em411 import sky
from emulators.em411.antenna import LoggedAntenna, TrueAntenna
from emulators.em411.settings import FACTORY_MASK_DEG, Em411Settings
from hil.devices.readings import GnssReading
from hil.devices.site import Site
from hil.nav.earth import Array, TangentPlane, ecef_to_geodetic, mat_ne
from hil.wire.nmea import Satellite

_BLOCK_S = 128
_LATE_S = 0.2
_HORIZON_CN0_DB_HZ, _ZENITH_CN0_DB_HZ = 24.0, 46.0


class Solution(NamedTuple):
    lat_deg: float
    lon_deg: float
    height_m: float
    north_m_s: float
    east_m_s: float
    down_m_s: float
    pdop: float
    hdop: float
    vdop: float


class Errors(NamedTuple):
    """One row for each second, and one column for each satellite."""

    range_m: Array
    range_rate_m_s: Array
    cn0_db_hz: Array


class Block:
    """Some epochs under an undisturbed sky."""

    def __init__(self, t: Array, errors: Errors, epochs: Epochs) -> None:
        self.plane: TangentPlane = epochs.site.plane
        self.t: list[float] = t.tolist()
        self.track = epochs.antenna.at(t)
        self.view = sky.view(self.plane.to_ecef(self.track.position_ned), epochs.site.start.timestamp() + t)
        self.errors = Errors._make(np.take_along_axis(each, self.view.prn_index, axis=1) for each in errors)
        used = (self.view.elevation_deg >= epochs.settings.elevation_mask_deg) & self.track.receivable[:, None]
        self.visible: list[int] = used.sum(axis=1).tolist()
        self.prns: list[list[int]] = (self.view.prn_index + 1).tolist()
        self.motion: list[list[float]] = np.hstack([self.track.position_ned, self.track.velocity_n]).tolist()
        self.solutions = self.solve(slice(None), self.track.position_ned, self.track.velocity_n, used)

    def solve(self, rows: slice, position_ned: Array, velocity_n: Array, used: NDArray[np.bool_]) -> list[Solution]:
        gain, dops = sky.least_squares(self.view.direction_n[rows], used)
        position_e = self.plane.to_ecef(position_ned)
        lat, lon, _ = ecef_to_geodetic(position_e)
        error_n = np.einsum("nij,nj->ni", gain, self.errors.range_m[rows])
        lat, lon, height_m = ecef_to_geodetic(position_e + np.einsum("ni,nij->nj", error_n, mat_ne(lat, lon)))
        velocity_n = velocity_n + np.einsum("nij,nj->ni", gain, self.errors.range_rate_m_s[rows])
        table = np.column_stack([np.degrees(lat), np.degrees(lon), height_m, velocity_n, dops])
        return list(map(Solution._make, table.tolist()))


class Epoch(NamedTuple):
    """One moment of measuring."""

    block: Block
    row: int

    def reading(self) -> GnssReading:
        track = self.block.track
        return GnssReading(
            self.block.t[self.row], track.position_ned[self.row].copy(), track.velocity_n[self.row].copy()
        )

    def measure(self, reading: GnssReading, most_satellites: int) -> tuple[list[int], Solution | None]:
        """The PRNs that are tracked, and the fix that they give."""
        block, row = self
        visible, prns = block.visible[row], block.prns[row]
        count = max(0, min(visible, most_satellites))
        if count < 3:
            return prns[:count], None
        if count == visible and reading.position_ned.tolist() + reading.velocity_n.tolist() == block.motion[row]:
            tracked, solution = prns[:count], block.solutions[row]
        else:
            used = sky.choose(block.view.direction_n[row], visible, count)
            tracked = [prn for prn, is_used in zip(prns, used, strict=True) if is_used]
            rows = slice(row, row + 1)
            (solution,) = block.solve(rows, reading.position_ned[None], reading.velocity_n[None], used[None])
        return tracked, solution if solution.pdop < sky.WORST_DOP else None

    def satellites(self, tracked: list[int]) -> list[Satellite]:
        """Those above the horizon, highest first."""
        block, row = self
        north, east, down = block.view.direction_n[row].T
        azimuth_deg = np.degrees(np.arctan2(east, north))
        cn0_db_hz = _HORIZON_CN0_DB_HZ - (_ZENITH_CN0_DB_HZ - _HORIZON_CN0_DB_HZ) * down + block.errors.cn0_db_hz[row]
        columns = block.view.elevation_deg[row].tolist(), azimuth_deg.tolist(), cn0_db_hz.tolist()
        return [
            Satellite(prn, round(elevation), round(azimuth) % 360, round(cn0) if prn in tracked else None)
            for prn, elevation, azimuth, cn0 in zip(block.prns[row], *columns, strict=True)
            if elevation >= 0
        ]


class Epochs:
    """Counts seconds from the scenario's first whole second of UTC. Each must be asked for no earlier than the last."""

    def __init__(self, settings: Em411Settings, site: Site) -> None:
        self.settings, self.site = settings, site
        self.antenna = (
            LoggedAntenna(settings.log, settings, site) if settings.log else TrueAntenna(site, settings.dynamic_limits)
        )
        self.first_t = -site.start.microsecond % 1_000_000 / 1e6
        open_sky_hdop = sky.typical_hdop(site.plane.origin_e, FACTORY_MASK_DEG)
        self.range_error_m = settings.position_error / open_sky_hdop
        modelled = settings.noise and not settings.log
        self._sigmas = np.array([self.range_error_m, settings.velocity_error / open_sky_hdop, 1.0]) * modelled
        self._random, self._age_random = site.random("errors"), site.random("latency")

        # A first-order Gauss-Markov process, as one matrix from the last value and a block of white noise.
        decay = np.exp(-1 / settings.correlation_time)
        steps = np.arange(1, _BLOCK_S + 1)[:, None] - np.arange(_BLOCK_S + 1)
        self._markov = np.where(steps >= 0, decay ** np.abs(steps), 0)
        self._markov[:, 1:] *= np.sqrt(1 - decay**2)
        self._last_range = self._random.standard_normal(sky.SATELLITE_COUNT)
        self._first_second = -_BLOCK_S
        self._next_block()

    def age_s(self, second: int) -> float:
        row = self._row(second)
        return self._ages_s[row]

    def at(self, second: int, offset_s: float = 0.0) -> Epoch:
        row = self._row(second)
        if not offset_s:
            return Epoch(self._block, row)
        errors = Errors._make(each[row : row + 1] for each in self._errors)
        return Epoch(Block(np.array([self.first_t + second + offset_s]), errors, self), 0)

    def _row(self, second: int) -> int:
        while second >= self._first_second + _BLOCK_S:
            self._next_block()
        # A restart may go back by the age, into a block that is gone.
        return max(0, second - self._first_second)

    def _next_block(self) -> None:
        settings = self.settings
        self._first_second += _BLOCK_S
        white = self._random.standard_normal((3, _BLOCK_S, sky.SATELLITE_COUNT))
        white[0] = self._markov @ np.vstack([self._last_range, white[0]])
        self._last_range = white[0, -1].copy()
        self._errors = Errors._make(white * self._sigmas[:, None, None])
        self._block = Block(self.first_t + self._first_second + np.arange(_BLOCK_S, dtype=float), self._errors, self)
        spread, chance = self._age_random.random((2, _BLOCK_S))
        jitter_s = (2 * spread - 1) * settings.jitter + (chance < settings.late_probability) * _LATE_S
        self._ages_s: list[float] = np.maximum(settings.age + jitter_s * settings.noise, 0).tolist()
