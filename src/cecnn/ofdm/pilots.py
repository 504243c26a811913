"""The observation model on an OFDM grid, y = Σ_u h_u x_u + z: one object for the pilot pattern."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError, real_number, whole_number
from cecnn.core.seeds import complex_normal, seeded, uniform
from cecnn.core.source import Channels
from cecnn.core.tensors import as_tensor
from cecnn.core.torch_state import lasting
from cecnn.ofdm import dmrs
from cecnn.ofdm.constellation import stream_points, usual_data
from cecnn.ofdm.grid import MAX_STREAMS, MAX_SUBCARRIERS, Grid, check_sizes
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.patterns.regions import find_lattices

ROUNDING = 1e-6  # of the largest pilot; anything below is a zero that was computed
SAME_PILOTS = 1e-4  # of their magnitude
LARGEST_REMEMBERED = 2**20  # entries


class GridPilots:
    """What each of U streams sent on T symbols and K subcarriers; zero where it sent no pilot."""

    snr_gain = 1.0  # σ² follows the pilots' scale, so the SNR is that of one pilot
    cuts: tuple[int, ...] = ()  # see `bundled`

    @lasting()
    def __init__(self, values: Any) -> None:
        given = pilot_values(values)
        if given.ndim != 3:
            raise InputError(
                f"pilots has shape {tuple(given.shape)}. Pass (U, T, K): streams, symbols and "
                "subcarriers, with zeros where a stream sent no pilot."
            )
        check_sizes(1, *given.shape)
        self.ms, self.grid_shape = len(given), (given.shape[1], given.shape[2])
        self.values = given.to("cpu", torch.complex128, copy=True)
        if not self.values.isfinite().all() or not self.values.any():
            raise InputError(
                "pilots is all zero, or holds NaN or infinity. Give what was sent, and else zero."
            )
        self.values *= self.values.abs() > ROUNDING * self.values.abs().max()
        self.used = (self.values != 0).any(0)
        self.count = int(self.used.sum())
        power = float(self.values[self.values != 0].abs().square().mean())
        self.power = 1.0 if abs(power - 1) < ROUNDING else power  # of a pilot, on average

    @staticmethod
    def of(values: Any) -> "GridPilots":
        """As the constructor, but a pattern that was seen lately is not analysed again."""
        if isinstance(values, GridPilots):
            return values
        given = pilot_values(values).to("cpu", torch.complex128)
        if given.numel() > LARGEST_REMEMBERED:
            return GridPilots(given)
        return _remembered(given.numpy().tobytes(), tuple(given.shape))

    @staticmethod
    def comb(
        grid: Grid, ms: int = 1, symbols: Sequence[int] | None = None, step: int | None = None
    ) -> "GridPilots":
        """Stream u sends on subcarriers u, u + step, ... of `symbols`. `step` defaults to U."""
        if whole_number("antennas.ms", ms, 1, MAX_STREAMS) > grid.subcarriers:
            raise InputError(
                f"Combs for {ms} streams need {ms} subcarriers, and there are {grid.subcarriers}. "
                "Lower antennas.ms, or give pilots with a code in time."
            )
        step = whole_number("pilots.step", ms if step is None else step, ms, MAX_SUBCARRIERS)
        own = np.arange(grid.subcarriers) % step == np.arange(ms)[:, None]
        return _on_symbols(grid, own[:, None], symbols)

    @staticmethod
    def dmrs(
        grid: Grid,
        ms: int = 1,
        symbols: Sequence[int] | None = None,
        type: int = 1,
        *,
        slot: int | None = None,
        n_id: int | Sequence[int] | None = None,
        n_scid: int | None = None,
        first_block: int | None = None,
        ports: Sequence[int] | None = None,
        amplitude: float | None = None,
        extended_prefix: bool | None = None,
    ) -> "GridPilots":
        """5G's DMRS of type 1 or 2 (TS 38.211, 6.4.1.1), on ports 0 to U − 1 or `ports`.

        Any of the first four keywords selects the sequence that a 5G transmitter sends, and the
        others of them are then 0. Without them, a fixed QPSK sequence stands in for it.

        slot         the slot's number in its frame
        n_id         the scrambling identity (or the cell's), or a pair of which n_scid picks one
        n_scid       0 or 1
        first_block  the resource block at which the grid starts, counted from common block 0
        ports        each stream's port, from 0. From 4 (type 1) or 6 (type 2) on, they need
                     symbols in adjacent pairs
        amplitude    the root of the number of CDM groups without data. For 5G's sequence it
                     defaults to √2, as in Sionna, or √3 with a port in the third group; else to 1
        extended_prefix  whether a slot has 12 symbols. By default, on 12 symbols at 60 kHz
        """
        groups = whole_number("The DMRS type", type, 1, 2) + 1
        ports, times = _port_list(ms, ports, 4 * groups), _symbol_list(grid, symbols)
        if max(ports) >= 2 * groups and (len(times) % 2 or (np.diff(times)[::2] != 1).any()):
            raise InputError(
                f"{max(ports) + 1} ports of DMRS type {type} need a cover code in time. Give "
                "pilots.symbols in adjacent pairs, such as [2,3,10,11]."
            )
        later = np.isin(np.arange(grid.symbols), times[1::2])
        codes = dmrs.cover_codes(type, ports, grid.subcarriers, later)
        stand_in = all(given is None for given in (slot, n_id, n_scid, first_block))
        if amplitude is not None:
            codes = codes * real_number("amplitude", amplitude, 0)
        elif not stand_in:
            codes = codes * math.sqrt(max(2, *(port // 2 % groups + 1 for port in ports)))
        if stand_in:
            return _on_symbols(grid, codes, symbols)
        sent = np.zeros((grid.symbols, grid.subcarriers), complex)
        if extended_prefix is None:
            extended = dmrs.EXTENDED_SYMBOLS, dmrs.EXTENDED_SPACING
            extended_prefix = (grid.symbols, grid.spacing) == extended
        numbers = slot, n_id, n_scid, first_block
        sent[times] = dmrs.sequences(type, times, grid.subcarriers, *numbers, extended_prefix)
        return GridPilots(codes * sent)

    @cached_property
    @lasting()
    def lattices(self) -> list[Lattice]:
        """Raises InputError where streams cannot be told apart."""
        return find_lattices(self.values.numpy(), self.cuts)

    @cached_property
    @lasting()
    def loose(self) -> Tensor:
        """(T, K) bool: the pilots that belong to no lattice."""
        loose = self.used.flatten().clone()
        for lattice in self.lattices:
            loose[lattice.flat_elements(self.grid_shape[1])[lattice.weights != 0]] = False
        return loose.view(self.grid_shape)

    @cached_property
    @lasting()
    def usual_data(self) -> Tensor:
        """(U, T, K) bool: where each stream sends data, unless the user says otherwise."""
        return usual_data(self.values, self.loose)

    def turn_to(self, values: Tensor) -> Tensor | None:
        """The phase (T, K) at each element that makes these pilots `values`, if there is one."""
        turn = (values * self.values.conj()).sum(0).sgn().where(self.used, 1)
        same = (values - turn * self.values).abs().max() <= SAME_PILOTS * self.power**0.5
        return turn if same else None

    def bundled(self, cuts: tuple[int, ...]) -> "GridPilots":
        """The same pilots, with a new precoder from each of these subcarriers on."""
        return self if cuts == self.cuts else _bundled(self, cuts)

    @cached_property
    @lasting()
    def bands(self) -> Tensor:
        """(U, T, K) bool: on each symbol, from a stream's first pilot to its last."""
        sent = self.values != 0
        return (sent.cumsum(2) > 0) & (sent.flip(2).cumsum(2) > 0).flip(2)

    def transmit(self, h: Tensor) -> Tensor:
        """Σ_u h_u x_u: (B, S, U, T, K) -> (B, S, T, K)."""
        places = self.used.flatten().nonzero()[:, 0]
        sent, places = self.values.flatten(1)[:, places].to(h), places.to(h.device)
        received = (h.flatten(3)[..., places] * sent).sum(2)
        grid = h.new_zeros(*h.shape[:2], self.used.numel()).index_copy(2, places, received)
        return grid.unflatten(2, self.grid_shape)

    def observe(
        self,
        channels: Channels,
        snr_db: float | Tensor,
        generator: torch.Generator,
        *,
        constellation: Any = None,
    ) -> tuple[Tensor, Tensor]:
        """Y (B, S, T, K) and σ² = power/snr (B,), at an SNR in dB: a number, or one each.

        With a `constellation`, the streams also send random data where `estimate` expects them.
        """
        clean = self.transmit(channels.h)
        snr_db = torch.as_tensor(snr_db, dtype=torch.float64, device=clean.device)
        noise_var = (self.power * 10 ** (-snr_db / 10)).expand(len(clean)).clone()
        noise = complex_normal(generator, *clean.shape).to(clean.device)
        if (others := channels.others) is not None:
            quarters = (4 * uniform(generator, len(others), 1, *others.shape[2:])).floor()
            noise = noise + (others * (1j**quarters).to(others)).sum(2)
        if constellation is not None:
            picks = uniform(generator, self.ms, len(clean), 1, *self.grid_shape).cpu()
            points = zip(stream_points(constellation, self.ms), picks, strict=True)
            data = torch.stack([own[(len(own) * pick).long()] for own, pick in points], 2)
            clean = clean + (channels.h * (data * self.usual_data).to(clean)).sum(2)
        return clean + noise * noise_var.sqrt().float()[:, None, None, None], noise_var


def pilot_values(values: Any) -> Tensor:
    """A mask stands for pilots of 1."""
    mask = isinstance(values, np.ndarray | Tensor) and values.dtype in (bool, torch.bool)
    return as_tensor(1.0 * values if mask else values, "pilots").detach()


@lru_cache(maxsize=32)
def _remembered(values: bytes, shape: tuple[int, ...]) -> GridPilots:
    return GridPilots(np.frombuffer(values, np.complex128).reshape(shape))


@lru_cache(maxsize=8)
def _bundled(pilots: GridPilots, cuts: tuple[int, ...]) -> GridPilots:
    bundled = GridPilots(pilots.values)
    bundled.cuts = cuts
    return bundled


def _port_list(ms: int, ports: Sequence[int] | None, count: int) -> list[int]:
    if ports is None:
        return list(range(whole_number("antennas.ms", ms, 1, count)))
    found = [whole_number("An entry of ports", p, 0, count - 1) for p in np.ravel(ports).tolist()]
    if not found or len(set(found)) < len(found) or ms not in (1, len(found)):
        raise InputError(f"ports is {ports!r}, and ms is {ms}. List one port for each stream.")
    return found


def _symbol_list(grid: Grid, symbols: Sequence[int] | None) -> list[int]:
    if symbols is None:
        return list(range(grid.symbols))
    if not len(symbols):
        raise InputError("pilots.symbols is empty. List the pilot symbols, such as [2,11].")
    last = grid.symbols - 1
    return sorted({whole_number("An entry of pilots.symbols", t, 0, last) for t in symbols})


def _on_symbols(grid: Grid, codes: np.ndarray, symbols: Sequence[int] | None) -> GridPilots:
    """A fixed QPSK sequence times codes (U, T or 1, K), on the given symbols."""
    quarters = (4 * uniform(seeded("pilots"), grid.symbols, grid.subcarriers)).long().numpy()
    sent = np.isin(np.arange(grid.symbols), _symbol_list(grid, symbols))[:, None]
    return GridPilots(codes * sent * np.array([1, 1j, -1, -1j])[quarters])
