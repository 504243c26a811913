"""A compiled network behind the interface of every estimator."""

import ctypes
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError
from cecnn.core.source import Channels
from cecnn.narrowband.estimator import Estimator, Observation
from cecnn.narrowband.export.c_file import generate
from cecnn.narrowband.export.target import target
from cecnn.narrowband.network import Network
from cecnn.narrowband.pilots import Pilots
from cecnn.native.arrays import plain_array
from cecnn.native.build import load_library
from cecnn.native.c_files import kernel

DONE, BAD_INPUT, NO_MEMORY = range(3)  # as in batch.c
# Starting a thread pays from about 200 µs of work. For the paper's CNN, that is this many entries.
ENTRIES_PER_THREAD = 2**14


class _Library:
    """The compiled code. A copy or a pickle holds the source, and is built for its own CPU."""

    def __init__(self, code: str) -> None:
        self.code = code
        pointer, number, count = ctypes.c_void_p, ctypes.c_int, ctypes.c_int64
        self.estimate_batch = load_library(code).estimate_batch
        self.estimate_batch.argtypes = [pointer, pointer, number, pointer, count, number, number]

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return _Library, (self.code,)


class NativeEstimator(Estimator):
    """What `Network.native` returns: the weights of that moment, compiled for one array."""

    chunk_entries = 2**20
    shape: tuple[int, int]

    def __init__(self, network: Network, bs: int | None, ms: int | None, given: Any) -> None:
        bs, pilots = target(network, bs, ms, given)
        self.label, self.shape, self.pilots = network.label, (bs, pilots.ms), pilots
        code = generate(network, bs, pilots).code + kernel("narrowband/export/batch.c")
        self._library = _Library(code)
        self._network = network  # for `check` and `revise`, which read no weights
        self._revised_below = network.revised_below()
        cost = bs * pilots.ms * network.cost_in_c
        self._samples_per_thread = max(1, ENTRIES_PER_THREAD // cost)

    def check(self, bs: int, pilots: Pilots) -> None:
        self._network.check(bs, pilots)
        if (bs, pilots.ms) != self.shape:
            raise InputError(
                f"This estimator was compiled for {self.shape[0]}×{self.shape[1]} antennas, but "
                f"got {bs}×{pilots.ms}. Make another with .native(bs={bs}, ms={pilots.ms})."
            )
        if not ((pilots.orthogonal and self.pilots.orthogonal) or self.pilots.matches(pilots)):
            raise InputError("This estimator was compiled for other pilots. Pass them to .native.")

    def revise(self, h: Tensor, observation: Observation, spare: int) -> None:
        self._network.revise(h, observation, spare)

    def default_pilots(self, count: int) -> Pilots:
        return self.pilots

    def estimate(
        self, Y: Any, noise_var: Any = None, pilots: Any = None, *, truth: Channels | None = None
    ) -> Any:
        """As `Estimator.estimate`, whose checks take longer than a whole estimate in C.

        So plain input goes straight to C. Whatever needs converting or revising, and whatever C
        finds fault with, takes the usual way, and gets the usual message.
        """
        if pilots is None or pilots is self.pilots:
            y, variance = plain_array(Y), plain_array(noise_var)
            if y is not None and variance is not None and self._is_plain(y, variance):
                status, h = self._run(y, variance)
                if status == DONE:
                    return torch.from_numpy(h) if isinstance(Y, Tensor) else h
        return super().estimate(Y, noise_var, pilots, truth=truth)

    def compute(self, observation: Observation) -> Tensor:
        y, variance, pilots = observation.y, observation.noise_var, observation.pilots
        if not torch.equal(pilots.matrix, self.pilots.matrix) and pilots.orthogonal:
            # The network sees only the LS estimate and its noise, which this leaves as they are.
            y = y @ (pilots.matrix.mH @ self.pilots.matrix / pilots.gain).to(y)
            variance = variance * (self.pilots.gain / pilots.gain)
        status, h = self._run(y.numpy(force=True), variance.numpy(force=True))
        if status == NO_MEMORY:
            raise MemoryError("The compiled model found no memory to work in.")
        if status == BAD_INPUT:  # Y is finite, so a power has left the range of doubles
            raise InputError("The power of Y overflows or underflows. Scale Y and noise_var.")
        return torch.from_numpy(h).to(y.device)

    def _is_plain(self, y: np.ndarray, variance: np.ndarray) -> bool:
        return (
            y.shape[-2:] == (self.shape[0], self.pilots.count)
            and (y.dtype == np.complex64 or y.dtype == np.complex128)
            and variance.dtype.kind in "fi"
            and (variance.size == 1 or variance.shape == y.shape[:-2])
            and y.size > 0
            and not (self._revised_below and self._may_be_faint(y, variance))
        )

    def _may_be_faint(self, y: np.ndarray, variance: np.ndarray) -> bool:
        """False only where `revise` would change nothing, at a small part of its cost."""
        samples = math.prod(y.shape[:-2])
        if samples == 1:
            return False
        with np.errstate(all="ignore"):
            if self.pilots.count > self.pilots.ms:  # leaves the LS estimate, with noise σ²
                basis = self.pilots.pseudo_inverse.numpy() * math.sqrt(self.pilots.gain)
                y = y.reshape(-1, self.pilots.count) @ basis.astype(y.dtype)
            flat = y.reshape(samples, -1)
            power = (np.vecdot(flat, flat).real / variance.ravel()).sum() / flat.size
        return not 1 + self._revised_below < power < math.inf

    def _run(self, y: np.ndarray, variance: np.ndarray) -> tuple[int, np.ndarray]:
        if not (y.flags.c_contiguous and y.flags.aligned):
            y = y.copy()
        h = np.empty(y.shape[:-2] + self.shape, y.dtype)
        samples = y.size // (self.shape[0] * self.pilots.count)
        threads = max(1, min(samples // self._samples_per_thread, torch.get_num_threads()))
        status = self._library.estimate_batch(
            y.ctypes.data,
            variance.astype(np.float64).tobytes(),
            variance.size > 1,
            h.ctypes.data,
            samples,
            y.itemsize == 16,
            threads,
        )
        return status, h
