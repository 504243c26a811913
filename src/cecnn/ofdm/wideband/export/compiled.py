"""The compiled wideband network behind the interface of every grid estimator."""

import ctypes
import math
import threading
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cecnn.core.allocator import reuse_freed_memory
from cecnn.core.errors import EstimateWarning, InputError
from cecnn.core.tensors import squared
from cecnn.core.torch_state import plain_torch
from cecnn.native.arrays import plain_array
from cecnn.native.build import load_library
from cecnn.native.c_files import kernel
from cecnn.ofdm.call import GridCall, GridObservation
from cecnn.ofdm.dmrs import SLOT_SYMBOLS
from cecnn.ofdm.doubts import EXCESS_NOISE, NO_SIGNAL, UNKNOWN_NOISE
from cecnn.ofdm.estimator import GridEstimate, GridEstimator
from cecnn.ofdm.grid import BLOCK, as_panel
from cecnn.ofdm.pilots import GridPilots
from cecnn.ofdm.wideband.export.c_file import generate, target_array
from cecnn.ofdm.wideband.export.patterns import pattern_of, slips_of
from cecnn.ofdm.wideband.export.program import ANY_COMB
from cecnn.ofdm.wideband.network import Wideband

DOUBTS_NOISE, DOUBTS_SIGNAL = 1, 2  # as in header.h
SAFE_POWERS = 1e-30, 1e30  # beyond these, a variance may leave the range of floats


class _Library:
    """The compiled code. A copy or a pickle holds the source, and is built for its own CPU."""

    def __init__(self, code: str) -> None:
        self.code, self._loaded, self._local = code, load_library(code), threading.local()
        self._loaded.batch_bytes.restype = ctypes.c_long
        self._loaded.net_init.argtypes = [ctypes.c_void_p]
        self.estimate_batch = self._loaded.estimate_batch
        self.estimate_batch.argtypes = [*[ctypes.c_void_p] * 7, ctypes.c_long, ctypes.c_void_p]
        self.estimate_batch.restype = ctypes.c_long

    def memory(self) -> int:
        """The address of this thread's workspace. Pages that no call needs are never touched."""
        if not hasattr(self._local, "memory"):
            self._local.memory = np.empty(self._loaded.batch_bytes(), np.uint8)
            self._loaded.net_init(self._local.memory.ctypes.data)
        return int(self._local.memory.ctypes.data)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return _Library, (self.code,)


class NativeGridEstimator(GridEstimator):
    """What `Wideband.native` returns: the weights of that moment, compiled for one array."""

    chunk_entries = 2**20

    def __init__(self, network: Wideband, array: Any) -> None:
        self.label, self.array = network.label, target_array(array)
        code = generate(network, self.array, room=ANY_COMB).code
        self._library = _Library(code + kernel("ofdm/wideband/export/batch.c"))

    def check(self, bs: int, pilots: GridPilots) -> None:
        if bs != self.array.antennas:
            raise InputError(
                f"This estimator was compiled for the array {tuple(self.array)}, but got {bs} "
                "antennas. Make another with .native(array=)."
            )
        if not slips_of(pilots):
            pattern_of(pilots)

    def _found(self, fields: int, *given: Any) -> list[Any]:
        """The usual checks take longer than a whole slot in C, so plain input goes straight to C.

        Whatever needs converting, and whatever C finds fault with, takes the usual way, and gets
        the usual message. `array` defaults to the compiled one.
        """
        Y, noise_var, pilots, array, bundle, constellation, data = given
        self._refuse(array, pilots, bundle=bundle, constellation=constellation, data=data)
        call = Y, noise_var, pilots, fields
        return self._straight(*call) or self._usual(*call)

    def compute(self, observation: GridObservation) -> GridEstimate:
        return GridEstimate(*self._rescaled(observation, 2, set()))

    def _analysed(
        self, observation: GridObservation, data: Any, fields: int, doubts: set[str]
    ) -> list[Tensor]:
        """C leaves out what is ignored, since Y holds zeros there. The rest takes the usual way."""
        pilots, uneven = observation.pilots, observation.uneven
        seen = torch.ones(1, 1, 1) if uneven is None else uneven[:, :, pilots.used]
        ignored = seen.isinf().all(2, keepdim=True)
        if slips_of(pilots) or not ((seen == 1) | ignored).all():
            parts = replace(observation, pilots=pilots.bundled(slips_of(pilots)))
            return super()._analysed(parts, data, fields, doubts)
        h, variance, *rest = self._rescaled(observation, max(fields, 2), doubts)
        if ignored.any():  # their variance is the channel's power
            power = squared(h).mean((3, 4), keepdim=True).sum(1, keepdim=True)
            power = power / (~ignored).sum(1).clamp_min(1).view(-1, 1, 1, 1, 1)
            variance = power.where(ignored[..., None, None], variance)
        return [h, variance, *rest]

    def _refuse(self, array: Any, pilots: Any, **options: Any) -> None:
        if isinstance(pilots, GridPilots) and pilots.cuts:
            options["bundle"] = pilots.cuts
        for name, value in options.items():
            if value is not None:
                raise InputError(
                    f"The C code does not serve {name}. Leave it out, or run the model in torch, "
                    "without native."
                )
        # Callers that know no geometry pass S groups, which contradicts nothing.
        if array is not None and as_panel(array) not in (self.array, (self.array.antennas, 1, 1)):
            raise InputError(
                f"This estimator was compiled for the array {tuple(self.array)}, but got "
                f"{tuple(as_panel(array))}. Make another with .native(array=)."
            )

    def _usual(self, Y: Any, noise_var: Any, pilots: Any, fields: int) -> list[Any]:
        with plain_torch():
            call = GridCall(Y, noise_var, pilots, None)
            if call.array.antennas == self.array.antennas:  # else `check` names the cause
                call.array = self.array
            return self._run(call, fields)

    def _straight(self, Y: Any, noise_var: Any, pilots: Any, fields: int) -> list[Any] | None:
        """The first `fields` of an `Analysis`, or None if the input is not plain."""
        y = plain_array(Y)
        if y is None or y.dtype != np.complex64 or y.ndim < 3 or not y.size:
            return None
        if isinstance(pilots, np.ndarray | Tensor) and pilots.ndim == 3:
            pilots = GridPilots.of(pilots)
        if not isinstance(pilots, GridPilots) or slips_of(pilots):
            return None
        batch, variance = y.shape[:-3], _plain_noise(noise_var, y.shape[:-3])
        if variance is None or y.shape[-3:] != (self.array.antennas, *pilots.grid_shape):
            return None
        doubts = set[str]()
        found = self._call(y.reshape(-1, *y.shape[-3:]), variance, pilots, fields, doubts)
        if found is None:
            return None
        for doubt in sorted(doubts):
            warnings.warn(doubt, EstimateWarning, stacklevel=4)
        found = [part.reshape(*batch, *part.shape[1:]) if batch else part[0, ...] for part in found]
        return [torch.from_numpy(part) for part in found] if isinstance(Y, Tensor) else found

    def _rescaled(
        self, observation: GridObservation, fields: int, doubts: set[str]
    ) -> list[Tensor]:
        """The estimate scales with the input. That brings any sample into the range of floats."""
        pilots, y = observation.pilots, observation.y.detach()
        y = y.where(pilots.used.to(y.device), 0)
        scale = y.abs().amax((1, 2, 3)).double().maximum(observation.noise_var.sqrt())
        variance = observation.noise_var / scale.square() * (not observation.measured)
        y = (y / scale.view(-1, 1, 1, 1)).to(torch.complex64)
        found = self._call(
            y.numpy(force=True), variance.float().numpy(force=True), pilots, fields, doubts
        )
        if found is None:
            raise InputError("The power of the pilots overflows or underflows. Scale them and Y.")
        return [
            torch.from_numpy(part).to(y.device) * scale.view(-1, *[1] * (part.ndim - 1)) ** power
            for part, power in zip(found, (1, 2, 2, 2, 0, 0), strict=False)
        ]

    def _call(
        self,
        y: np.ndarray,
        noise_var: np.ndarray,
        pilots: GridPilots,
        fields: int,
        doubts: set[str],
    ) -> list[np.ndarray] | None:
        """y (B, S, T, K) complex64 and σ² (B,) float32, 0 if unknown. None if C refuses them."""
        pattern, (count, antennas, symbols, subcarriers) = pattern_of(pilots), y.shape
        if y.strides[3] != y.itemsize or any(step % y.itemsize for step in y.strides):
            y = y.copy()
        reuse_freed_memory()
        h = np.empty((count, antennas, *pilots.values.shape), np.complex64)
        flags = np.empty(count, np.uint32)
        variance = np.empty((count, 1, pilots.ms, SLOT_SYMBOLS, 1), np.float32)
        report = []
        if fields > 2:
            blocks = -(-subcarriers // BLOCK)
            report = [
                np.empty(count, np.float32),
                np.empty((count, blocks, antennas, antennas), np.complex64),
                np.empty((count, 2, pilots.ms), np.float32),
            ]
        results = (ctypes.c_void_p * 6)(*(x.ctypes.data for x in (h, flags, variance, *report)))
        done = self._library.estimate_batch(
            self._library.memory(),
            pattern.numbers.ctypes.data,
            None if pattern.ignored is None else pattern.ignored.ctypes.data,
            pattern.sequences.ctypes.data,
            y.ctypes.data,
            (ctypes.c_long * 3)(*(step // y.itemsize for step in y.strides[:3])),
            noise_var.tobytes(),
            count,
            results,
        )
        if done < count:
            return None
        if (flags & DOUBTS_NOISE).any():
            doubts.add(EXCESS_NOISE if noise_var.all() else UNKNOWN_NOISE)
        if (flags & DOUBTS_SIGNAL).any():
            doubts.add(NO_SIGNAL)
        if fields == 1:
            return [h]
        found = [h, np.broadcast_to(variance[..., :symbols, :], h.shape).copy()]
        if pattern.unseen.any():  # there the estimate fades, and its error is the channel's power
            power = (abs(h) ** 2).mean((3, 4), keepdims=True, where=~pattern.unseen)
            found[1] += power * pattern.unseen
        return [*found, *report[:2], *report[2].swapaxes(0, 1)] if report else found


def _plain_noise(noise_var: Any, batch: tuple[int, ...]) -> np.ndarray | None:
    """One float32 for each sample, 0 if it is unknown; or None if it takes more than that."""
    if noise_var is None:
        return np.zeros(math.prod(batch), np.float32)
    values = plain_array(noise_var)
    if values is None or values.dtype.kind not in "fi":
        return None
    fits = values.size == 1 or values.shape in (batch, (*batch, 1, 1, 1))
    if not (fits and SAFE_POWERS[0] < values.min() and values.max() < SAFE_POWERS[1]):
        return None
    return np.broadcast_to(values.ravel(), math.prod(batch)).astype(np.float32)
