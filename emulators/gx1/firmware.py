"""What the device keeps in RAM between power-on and power-off, and what each command does to it."""

import struct
from collections.abc import Callable, Sequence

from emulators.gx1.eeprom import FILTER_GAIN_ADDRESSES, HARD_IRON_ADDRESSES, Eeprom
from emulators.gx1.records import Records, saturated
from emulators.gx1.requests import Request
from emulators.gx1.sensors import Sample, Sensors
from emulators.gx1.settings import STREAMABLE, Gx1Settings
from emulators.gx1.stabiliser import Stabiliser
from hil.nav.quaternion import Quaternion
from hil.wire.gx1_table import MAG, REPLIES, TICKS, Address, Reply, unknown_command_reply

_CAPTURE_BIAS, _TARE, _WRITES = 0x06, 0x0F, (0x09, 0x29)
_ORIENTATIONS = (0x04, 0x0A, 0x0D)
_UNFILTERED = (0x01, 0x03)
_PLANAR_CALIBRATION = 1


class Firmware:
    def __init__(self, settings: Gx1Settings, eeprom: Eeprom, sensors: Sensors, tare: Quaternion | None) -> None:
        self._assume, self._eeprom, self._sensors = settings.assume, eeprom, sensors
        self._stabiliser = Stabiliser(settings.assume)
        self.records = Records(sensors, self._stabiliser, settings.assume)
        self.records.tare = tare
        self.streamed: Reply | None = None
        self._captured: list[Sample] | None = None
        self._least_field: list[int] = []
        self._most_field: list[int] = []
        self._field_sum, self._field_samples = [0, 0, 0], 0
        self._stream(eeprom[Address.CONTINUOUS])
        self._reload()
        self._commands: dict[int, Callable[[bytes], Sequence[int] | None]] = {
            0x06: self._capture_bias,
            0x08: self._read_eeprom,
            0x09: self._write_eeprom,
            0x0F: self._tare,
            0x10: self._set_continuous,
            0x11: self._remove_tare,
            0x24: self._write_gains,
            0x25: lambda _: self._filter_gains,
            0x27: lambda flags: sensors.self_test(flags[0]),
            0x28: self._read_eeprom,
            0x29: self._write_eeprom,
            0x40: self._start_hard_iron,
            0x41: self._sample_hard_iron,
            0x42: self._finish_hard_iron,
            0xF0: lambda _: [settings.firmware],
            0xF1: lambda _: [eeprom[Address.SERIAL_NUMBER]],
        }

    def measure(self, sample: Sample, dt_s: float, ticks: int) -> None:
        """The work of one cycle."""
        records = self.records
        first = not records.sample
        records.raw_sample = sample
        if self._hard_iron:
            x, y, z = self._hard_iron
            sample = [sample[0] - x, sample[1] - y, sample[2] - z, *sample[3:]]
        records.sample, records.ticks = sample, ticks
        if first:
            self._stabiliser.align(sample)
        elif self._filter_on:
            self._stabiliser.update(sample, dt_s)
        elif not self._assume.freeze_unfiltered:
            self._stabiliser.align(sample)
        if self._captured is not None:
            self._captured.append(sample)

    def work_s(self, replies: Sequence[Reply]) -> float:
        """How long a cycle computes that sends these."""
        if any(reply.command in _ORIENTATIONS for reply in replies):
            return self._assume.orientation_work
        if not self._filter_on and all(reply.command in _UNFILTERED for reply in replies):
            return self._assume.unfiltered_work
        return self._assume.work

    def begin(self, request: Request) -> float:
        """Start on a request, and say for how many seconds it keeps the device from sending."""
        if request.reply is None:
            return 0.0
        if request.command == _CAPTURE_BIAS:
            self._captured = [self.records.sample]
            return self._assume.capture_time
        if request.command == _TARE:
            return self._assume.tare_time
        return self._assume.write_time if request.command in _WRITES else 0.0

    def answer(self, request: Request) -> bytes:
        if request.reply is None:
            return unknown_command_reply(request.command)
        return self.frame(request.reply, request.free_bytes)

    def frame(self, reply: Reply, free_bytes: bytes = b"") -> bytes:
        command = self._commands.get(reply.command)
        if command is None:
            return self.records.frame(reply)
        words = command(free_bytes) or ()
        if not reply.fields:
            return struct.pack(">H", *words)
        return saturated(reply, [*words, self.records.ticks] if TICKS in reply.fields else words)

    def _reload(self) -> None:
        self._filter_on = self._eeprom[Address.FILTER_ON] != 0
        self._set_gains([self._eeprom[address] for address in FILTER_GAIN_ADDRESSES])
        self.records.set_gain_scales(self._eeprom.gain_scales())
        hard_iron = self._eeprom.hard_iron_gauss()
        self._hard_iron = hard_iron if any(hard_iron) else None

    def _stream(self, command: int) -> None:
        self.streamed = REPLIES[command] if command in STREAMABLE else None

    def _set_continuous(self, command: bytes) -> Sequence[int]:
        self._stream(command[0])
        return command

    def _read_eeprom(self, address: bytes) -> Sequence[int]:
        return [self._eeprom[int.from_bytes(address)]]

    def _write_eeprom(self, address_and_value: bytes) -> Sequence[int]:
        value = int.from_bytes(address_and_value[-2:])
        self._eeprom[int.from_bytes(address_and_value[:-2])] = value
        self._reload()
        return [value]

    def _set_gains(self, words: Sequence[int]) -> None:
        self._filter_gains = words
        self._stabiliser.set_gains(words)

    def _write_gains(self, words: bytes) -> None:
        self._set_gains(struct.unpack(">3H", words))

    def _capture_bias(self, _: bytes) -> None:
        samples, self._captured = self._captured or [self.records.sample], None
        x, y, z = (sum(sample[axis] for sample in samples) / len(samples) for axis in (6, 7, 8))
        self._stabiliser.gyro_bias = x, y, z

    def _tare(self, _: bytes) -> None:
        self.records.tare = self._stabiliser.quat_nb

    def _remove_tare(self, _: bytes) -> None:
        self.records.tare = None

    def _mag_counts(self, gauss: float) -> int:
        return min(max(round(gauss / MAG.unit(self._eeprom.gain_scales())), -32768), 32767)

    def _store_hard_iron(self, counts: Sequence[int]) -> None:
        for address, count in zip(HARD_IRON_ADDRESSES, counts, strict=True):
            self._eeprom[address] = count
        self._reload()

    def _start_hard_iron(self, _: bytes) -> None:
        self._least_field, self._most_field = [], []
        self._field_sum, self._field_samples = [0, 0, 0], 0
        self._store_hard_iron((0, 0, 0))

    def _sample_hard_iron(self, _: bytes) -> Sequence[int]:
        field = [self._mag_counts(gauss) for gauss in self.records.raw_sample[:3]]
        self._least_field = list(map(min, self._least_field or field, field))
        self._most_field = list(map(max, self._most_field or field, field))
        self._field_sum = [total + count for total, count in zip(self._field_sum, field, strict=True)]
        self._field_samples += 1
        return field + self._least_field + self._most_field

    def _finish_hard_iron(self, arguments: bytes) -> Sequence[int]:
        kind, down_milligauss = struct.unpack(">Bh", arguments)
        offsets = [round((least + most) / 2) for least, most in zip(self._least_field, self._most_field, strict=True)]
        if offsets and self._assume.hard_iron_mean:
            offsets = [round(total / self._field_samples) for total in self._field_sum]
        if offsets and kind == _PLANAR_CALIBRATION:
            down = offsets[2] - self._mag_counts(down_milligauss / 1000)
            offsets[2] = min(max(down, -32768), 32767) if self._assume.planar_z else 0
        self._store_hard_iron(offsets or [0, 0, 0])
        return offsets or [0, 0, 0]
