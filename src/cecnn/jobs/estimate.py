"""Estimates a file of observations piece by piece, and writes the result in its layout."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from cecnn import load
from cecnn.channels import GridPilots, Pilots
from cecnn.core.errors import InputError, warn
from cecnn.core.tensors import as_tensor
from cecnn.estimators import GridEstimator
from cecnn.jobs.observations import Hints, Observations, open_observations
from cecnn.narrowband.custom_network import Custom
from cecnn.networks import Network
from cecnn.storage.layout import Layout
from cecnn.storage.writing import container, create_variables

PIECE_ENTRIES = 2**20

Estimate = Callable[[np.ndarray, Any], np.ndarray]  # from a piece of Y and its noise variances


def estimate_file(
    source: Path, output: Path, hints: Hints, model: str | None, trust_code: bool, native: bool
) -> None:
    container(output)
    for path in (source, hints.pilots):
        if path and path.exists() and output.exists() and output.samefile(path):
            raise InputError(f"-o would overwrite the input {path}. Choose another name.")
    network = load(model, trust_code=trust_code) if model else None
    if trust_code and not isinstance(network, Custom):
        warn("--trust-code has no effect: the model names no code of yours. Leave it out.")
    with open_observations(source, hints, network) as seen:
        if isinstance(seen.pilots, Pilots):
            result = seen.layout.with_columns(seen.pilots.ms)
            estimate = _on_snapshots(network or load("universal"), seen, seen.pilots, native)
        else:
            result = seen.layout.with_streams(seen.pilots.ms) if seen.pilots else seen.layout
            estimate = _on_grid(network or load("wideband"), seen, native)
        _write(output, result, seen, estimate)


def _on_snapshots(network: Network, seen: Observations, pilots: Pilots, native: bool) -> Estimate:
    # An empty batch meets every check of the shapes, before anything is written.
    network.estimate(np.empty((0, seen.layout.bs, seen.layout.columns)), None, pilots)
    estimator = network.native(seen.layout.bs, pilots.ms, pilots) if native else network
    return lambda y, noise_var: np.asarray(estimator.estimate(y, noise_var, pilots))


def _on_grid(network: GridEstimator, seen: Observations, native: bool) -> Estimate:
    if native:
        raise InputError("--native serves narrowband models only. Leave it out for a grid.")
    if isinstance(seen.pilots, GridPilots):
        network.check(seen.layout.bs, seen.pilots)

    def estimate(y: np.ndarray, noise_var: Any) -> np.ndarray:
        streams = np.moveaxis(y, 2, 0)  # each is estimated alone
        parts = [network.estimate(one, noise_var, seen.pilots, seen.panel) for one in streams]
        return np.concatenate(parts, 2)

    return estimate


def _write(output: Path, result: Layout, seen: Observations, estimate: Estimate) -> None:
    layout = seen.layout
    dtype = as_tensor(np.empty(0, seen.variable.dtype), "Y").numpy().dtype
    entries = layout.bs * max(layout.columns, result.columns) * math.prod(layout.grid_shape)
    size = max(1, PIECE_ENTRIES // entries)
    samples, zeros = layout.length("sample"), 0
    bar = tqdm(desc="Estimating", total=samples, leave=False, delay=0.5)
    with bar, create_variables(output, {"H": (result.shape, dtype)}) as write:
        for index in layout.pieces(size, seen.variable.column_major):
            y, place = seen.read(index), result.same_piece(layout, index)
            write("H", place, result.from_matrices(estimate(y, seen.noise(index)), place))
            zeros += int((~y.reshape(len(y), -1).any(1)).sum())
            bar.update(len(y))
    if zeros:
        advice = " Check how the file was saved." if zeros == samples else ""
        print(
            f"Note: {zeros:,} of {samples:,} samples are all zero, as are their estimates.{advice}"
        )
    print(f"Wrote H ({'×'.join(map(str, result.shape))}) to {output} as {result.names('ms')}")
