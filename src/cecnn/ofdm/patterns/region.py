"""Some streams' pilots in a band, with the area of the grid that they must serve."""

from typing import NamedTuple

import numpy as np
import torch

from cecnn.ofdm.lattice import Lattice


class Region(NamedTuple):
    pilots: np.ndarray  # (L, T, K): on all symbols, and from subcarrier `first` on
    streams: np.ndarray  # (L,)
    first: int
    spans: np.ndarray  # (L, 2): as in `Lattice`

    def of(self, members: np.ndarray | list[int]) -> "Region":
        return Region(self.pilots[members], self.streams[members], self.first, self.spans[members])

    def band(self, start: int, stop: int) -> "Region":
        return self._replace(pilots=self.pilots[..., start:stop], first=self.first + start)

    def only(self, kept: np.ndarray) -> "Region":
        return self._replace(pilots=self.pilots * kept)

    def lattice(
        self,
        symbols: np.ndarray,
        places: np.ndarray,
        present: np.ndarray,
        weights: np.ndarray,
        codes: np.ndarray,
        period: int,
    ) -> Lattice:
        """Its streams as one set. The arguments are `Lattice`'s without the axis J."""
        return Lattice(
            torch.from_numpy(self.streams[None]),
            torch.from_numpy(symbols),
            torch.from_numpy((places + self.first) * present)[None],
            torch.from_numpy(present),
            torch.from_numpy(weights[None]),
            torch.from_numpy(codes[None]),
            period,
            torch.tensor([self.first]),
            self.pilots.shape[2],
            torch.from_numpy(self.spans[None]),
        )
