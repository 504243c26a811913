"""Samples in a temporary file, so that batches can be drawn from a recording of any size."""

import math
import tempfile
import weakref
from typing import Any

import numpy as np
import torch
from torch import Tensor


class Rows:
    """complex64 arrays of one shape. The file has no name, so it goes with the process."""

    def __init__(self, shape: tuple[int, ...], contents: bytes = b"") -> None:
        self.shape, self._file = shape, tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.count = 0
        self.append(torch.from_numpy(np.frombuffer(contents, np.complex64).copy()))

    def append(self, values: Tensor) -> None:
        self._file.seek(0, 2)
        self._file.write(values.to(torch.complex64).numpy().tobytes())
        self._file.flush()
        self.count += values.numel() // math.prod(self.shape)

    def __getitem__(self, rows: Tensor) -> Tensor:
        return torch.from_numpy(np.asarray(self._mapped()[rows.numpy()]))

    def _mapped(self) -> np.ndarray:
        """Anew for each reading, so that the pages already read do not stay resident."""
        return np.memmap(self._file, np.complex64, "r", shape=(self.count, *self.shape))

    def __reduce__(self) -> tuple[Any, ...]:
        return Rows, (self.shape, self._mapped().tobytes())  # for a spawned process
