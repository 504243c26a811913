"""Estimates a file of observations piece by piece, and writes the result in its layout."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cecnn import load
from cecnn.core.errors import InputError
from cecnn.core.tensors import as_tensor
from cecnn.estimators import Analysis, DelayWindow
from cecnn.jobs.named_model import Options, named_model
from cecnn.progress import progress_bar
from cecnn.recording.observations import Call, Hints, Observations, open_observations
from cecnn.storage.layout import Layout
from cecnn.storage.runs import model_path
from cecnn.storage.writing import container, create_variables, spare_inputs

PIECE_ENTRIES = 2**20

Estimate = Callable[[list[Call]], dict[str, np.ndarray]]  # the output's variables for a piece


def estimate_file(source: Path, output: Path, hints: Hints, options: Options) -> None:
    container(output)
    named = named_model(options)
    with open_observations(source, hints, named.only) as seen:
        spare_inputs(output, [*seen.paths, options.model and model_path(options.model)])
        if seen.panel:
            result = seen.layout.with_streams(seen.streams) if seen.pilots else seen.layout
            estimate = _on_grid(named.on_grid or load("wideband"), seen, options)
        else:
            result = seen.layout.with_columns(seen.streams)
            estimate = _on_snapshots(named.on_snapshots or load("universal"), seen, options)
        _write(output, result, seen, estimate)


def _on_snapshots(model: Any, seen: Observations, options: Options) -> Estimate:
    if options.measurements:
        raise InputError("--measurements needs an OFDM grid. Name a subcarrier axis in --axes.")
    # An empty batch meets every check of the shapes, before anything is compiled.
    model.estimate(np.empty((0, seen.layout.bs, seen.layout.columns)), None, seen.pilots)
    estimator = model.native(seen.layout.bs, seen.streams, seen.pilots) if options.native else model
    return lambda calls: {"H": np.asarray(estimator.estimate(*calls[0][:3]))}


def _on_grid(model: Any, seen: Observations, options: Options) -> Estimate:
    estimator = model.native(seen.panel) if options.native else model
    if isinstance(model, DelayWindow):
        print(
            f"{model.label} assumes delays from {model.start:.3g} to {model.stop:.3g} symbols, and "
            f"Doppler shifts up to {model.doppler:g} turns/symbol.\nWhere that does not fit, it "
            "can be far worse than ls. cecnn inspect finds the bounds that do, which "
            "cecnn.estimators.DelayWindow takes."
        )

    def estimate(calls: list[Call]) -> dict[str, np.ndarray]:
        method = estimator.analyse if options.measurements else estimator.estimate
        parts = [method(*call[:3], **call.keywords) for call in calls]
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
    pieces = seen.pieces(PIECE_ENTRIES)
    samples, zeros = layout.length("sample"), 0
    # An empty batch meets every check before anything is written, and shows the variables.
    first = seen.read(next(layout.pieces(1)))
    empty = estimate([call._replace(y=call.y[:0], noise_var=None) for call in first])
    layouts = {name: _layout_of(name, values, result) for name, values in empty.items()}
    specs = {name: (own.shape, empty[name].dtype) for name, own in layouts.items()}
    bar = progress_bar(desc="Estimating", total=samples, leave=False, delay=0.5)
    with bar, create_variables(output, specs | {"H": (result.shape, dtype)}) as write:
        for index in pieces:
            calls = seen.read(index)
            for name, values in estimate(calls).items():
                place = layouts[name].same_piece(layout, index)
                write(name, place, layouts[name].from_matrices(values, place))
            held = np.any([call.y.reshape(len(call.y), -1).any(1) for call in calls], 0)
            zeros += int((~held).sum())
            bar.update(len(held))
    if zeros:
        advice = " Check how the file was saved." if zeros == samples else ""
        print(
            f"Note: {zeros:,} of {samples:,} samples are all zero, as are their estimates.{advice}"
        )
    print(f"Wrote H ({'×'.join(map(str, result.shape))}) to {output} as {result.names('ms')}")
    if len(specs) > 1:
        print(f"Beside it: {', '.join(list(specs)[1:])}")
