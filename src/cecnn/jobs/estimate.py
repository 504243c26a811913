"""Estimates a file of observations piece by piece, and writes the result in its layout."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cecnn import load
from cecnn.channels import Pilots
from cecnn.core.errors import InputError
from cecnn.core.tensors import as_tensor
from cecnn.estimators import Analysis
from cecnn.networks import Network, Wideband
from cecnn.progress import progress_bar
from cecnn.recording.observations import Hints, Observations, open_observations
from cecnn.recording.options import Options, named_model
from cecnn.storage.layout import Layout
from cecnn.storage.writing import container, create_variables

PIECE_ENTRIES = 2**20

# From a piece of Y, its noise variances and its pilots to the variables of the output.
Estimate = Callable[[np.ndarray, Any, Any], dict[str, np.ndarray]]


def estimate_file(source: Path, output: Path, hints: Hints, options: Options) -> None:
    container(output)
    for path in (source, hints.pilots):
        if path and path.exists() and output.exists() and output.samefile(path):
            raise InputError(f"-o would overwrite the input {path}. Choose another name.")
    network = named_model(options)
    with open_observations(source, hints, network) as seen:
        if isinstance(seen.pilots, Pilots):
            result = seen.layout.with_columns(seen.pilots.ms)
            estimate = _on_snapshots(network or load("universal"), seen, seen.pilots, options)
        else:
            result = seen.layout.with_streams(seen.pilots.ms) if seen.pilots else seen.layout
            estimate = _on_grid(network or load("wideband"), seen, options)
        _write(output, result, seen, estimate)


def _on_snapshots(
    network: Network, seen: Observations, pilots: Pilots, options: Options
) -> Estimate:
    if options.measurements:
        raise InputError("--measurements needs an OFDM grid. Name a subcarrier axis in --axes.")
    # An empty batch meets every check of the shapes, before anything is written.
    network.estimate(np.empty((0, seen.layout.bs, seen.layout.columns)), None, pilots)
    estimator = network.native(seen.layout.bs, pilots.ms, pilots) if options.native else network
    return lambda y, noise_var, _: {"H": np.asarray(estimator.estimate(y, noise_var, pilots))}


def _on_grid(network: Wideband, seen: Observations, options: Options) -> Estimate:
    estimator = network.native(seen.panel) if options.native else network

    def estimate(y: np.ndarray, noise_var: Any, pilots: Any) -> dict[str, np.ndarray]:
        call: Any = estimator.analyse if options.measurements else estimator.estimate
        streams = np.moveaxis(y, 2, 0)  # each is estimated alone
        parts = [call(one, noise_var, pilots, seen.panel, **seen.keywords) for one in streams]
        return _joined(parts) if options.measurements else {"H": np.concatenate(parts, 2)}

    return estimate


def _joined(streams: list[Analysis]) -> dict[str, np.ndarray]:
    h, variance, floor, covariance, delay, offset = zip(*streams, strict=True)
    return {
        "H": np.concatenate(h, 2),
        "variance": np.concatenate(variance, 2),
        "noise_var": np.mean(floor, 0),
        "covariance": np.mean(covariance, 0),
        "delay": np.concatenate(delay, 1),
        "frequency_offset": np.concatenate(offset, 1),
    }


def _layout_of(name: str, values: np.ndarray, result: Layout) -> Layout:
    """H and its variance follow the input. A measurement has the sample axes, and then its own."""
    if name == "H":
        return result
    if name == "variance":
        pairs = [
            pair for pair in zip(result.axes, result.shape, strict=True) if pair[0] != "complex"
        ]
        axes, shape = zip(*pairs, strict=True)
        return replace(result, axes=axes, shape=shape)
    samples = [result.shape[place] for place in result.sample_axes]
    axes = ("sample",) * len(samples) + ("bs",) * (values.ndim - 1)
    return Layout(axes, (*samples, *values.shape[1:])) if axes else Layout(("bs",), (1,))


def _write(output: Path, result: Layout, seen: Observations, estimate: Estimate) -> None:
    layout = seen.layout
    dtype = as_tensor(np.empty(0, seen.variable.dtype), "Y").numpy().dtype
    entries = layout.bs * max(layout.columns, result.columns) * math.prod(layout.grid_shape)
    pieces = list(layout.pieces(max(1, PIECE_ENTRIES // entries), seen.variable.column_major))
    samples, zeros = layout.length("sample"), 0
    # An empty batch meets every check before anything is written, and shows the variables.
    sent = seen.sent(pieces[0])
    empty = estimate(
        seen.read(pieces[0])[:0], None, sent[:1] if isinstance(sent, np.ndarray) else sent
    )
    layouts = {name: _layout_of(name, values, result) for name, values in empty.items()}
    specs = {name: (own.shape, empty[name].dtype) for name, own in layouts.items()}
    bar = progress_bar(desc="Estimating", total=samples, leave=False, delay=0.5)
    with bar, create_variables(output, specs | {"H": (result.shape, dtype)}) as write:
        for index in pieces:
            y = seen.read(index)
            for name, values in estimate(y, seen.noise(index), seen.sent(index)).items():
                place = layouts[name].same_piece(layout, index)
                write(name, place, layouts[name].from_matrices(values, place))
            zeros += int((~y.reshape(len(y), -1).any(1)).sum())
            bar.update(len(y))
    if zeros:
        advice = " Check how the file was saved." if zeros == samples else ""
        print(
            f"Note: {zeros:,} of {samples:,} samples are all zero, as are their estimates.{advice}"
        )
    print(f"Wrote H ({'×'.join(map(str, result.shape))}) to {output} as {result.names('ms')}")
    if len(specs) > 1:
        print(f"Beside it: {', '.join(list(specs)[1:])}")
