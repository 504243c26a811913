"""Delays and frequency offsets in seconds and Hz, where the subcarrier spacing is known."""

from typing import NamedTuple

from cecnn.ofdm.grid import CYCLIC_PREFIX

WIFI_SPACINGS, WIFI_GUARD = (78_125, 312_500), 0.8e-6  # Hz, and the usual guard interval in s


class Unit(NamedTuple):
    name: str
    scale: float
    digits: int

    def number(self, value: float) -> str:
        return f"{value * self.scale:+z.{self.digits}f}"

    def text(self, value: float) -> str:
        return f"{self.number(value)} {self.name}"


def symbol_duration(spacing: float) -> float:
    """In seconds, with Wi-Fi's guard interval at its spacings, and else 5G's and LTE's prefix."""
    return 1 / spacing + (WIFI_GUARD if spacing in WIFI_SPACINGS else CYCLIC_PREFIX / spacing)


def delay_unit(spacing: float | None) -> Unit:
    """For a share of 1/spacing."""
    return Unit("ns", 1e9 / spacing, 0) if spacing else Unit("symbols", 1, 4)


def offset_unit(spacing: float | None) -> Unit:
    """For turns per symbol."""
    return Unit("Hz", 1 / symbol_duration(spacing), 1) if spacing else Unit("turns/symbol", 1, 5)
