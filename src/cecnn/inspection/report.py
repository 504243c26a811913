"""The text that `cecnn inspect` prints."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from cecnn.evaluation.results import decibels
from cecnn.inspection.capture import Capture
from cecnn.inspection.comparison import Comparison
from cecnn.inspection.intervals import Interval, level, ranking, ratio
from cecnn.inspection.units import delay_unit, offset_unit, symbol_duration


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([first.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for first, *cells in rows
    ]


def _cell(interval: Interval, sign: str = "") -> str:
    return f"{interval.value:{sign}z.2f} ± {interval.half:.2f}"


def scores(capture: Capture, found: Comparison) -> list[str]:
    evm = {name: one.errors for name, one in found.equalised.items()}
    if not (decisive := evm or found.held_out):
        return found.notes
    best = min(decisive.values(), key=lambda units: float(units.mean()))
    held_out = found.held_out | ({} if found.noise is None else {"noise": found.noise})
    columns = {
        "held-out pilots": {name: _cell(level(units)) for name, units in held_out.items()},
        "EVM": {name: _cell(level(units)) for name, units in evm.items()},
        "over the best": {name: _cell(ratio(units, best), "+") for name, units in decisive.items()},
        "symbol errors": {
            name: f"{one.wrong:,} of {len(one.symbols):,}"
            for name, one in found.equalised.items()
            if one.wrong is not None
        },
    }
    columns = {title: cells for title, cells in columns.items() if cells}
    rows = [[name, *(c.get(name, "") for c in columns.values())] for name in decisive | held_out]
    return [
        "Errors in dB, with 95% intervals:",
        *_aligned([["", *columns], *rows]),
        *_verdict(capture, found, decisive),
        *_baselines(capture, found),
        *found.notes,
    ]


def _verdict(capture: Capture, found: Comparison, errors: dict[str, Tensor]) -> list[str]:
    if not found.equalised and capture.pilots.usual_data.any():
        return [
            "Held-out pilots cannot tell which estimator is best on the symbols between them. "
            "If those hold data, add --constellation for the EVM."
        ]
    flattered = [name for name, one in found.equalised.items() if one.flattered]
    groups = ranking(errors, flattered)
    if len(groups) == 1 and groups[0][0] in flattered:
        return [
            "This EVM cannot tell which estimator is best: it is against hard decisions, and so "
            "many are wrong that they flatter a poor estimate. Check --constellation and --data, "
            "and if the data symbols are known, add --sent FILE."
        ]
    places = [", ".join(group) + " (cannot tell which)" * (len(group) > 1) for group in groups]
    score = "the EVM" if found.equalised else "held-out pilots"
    lines = [f"Best by {score}: {'; then '.join(places)}."]
    if found.equalised and capture.sent is None:
        lines.append(
            "This EVM is against hard decisions, which flatter a poor estimate. "
            "If the data symbols are known, add --sent FILE."
        )
    return lines


def _baselines(capture: Capture, found: Comparison) -> list[str]:
    if not found.window:
        return []
    delay, offset = delay_unit(capture.spacing), offset_unit(capture.spacing)
    start, stop, doppler = found.window
    moving = f"a Doppler spread of ±{offset.text(doppler)[1:]}" if doppler else "no Doppler spread"
    return [
        "ls and wiener are given each sample's delay and frequency offset.",
        f"Around those, wiener is set to {delay.number(start)} to {delay.text(stop)} and {moving}.",
    ]


def measurements(capture: Capture) -> list[str]:
    found, spacing = capture.found, capture.spacing
    delay, offset = delay_unit(spacing), offset_unit(spacing)
    snr = capture.signal.mean(1) / found.noise_var[:, None]
    values = torch.stack([snr, found.delay, found.frequency_offset], 2)
    rows = [["stream", "SNR [dB]", f"delay [{delay.name}]", f"frequency offset [{offset.name}]"]]
    for column in capture.columns.unique().tolist():
        medians = values[capture.columns == column].nanmedian(0).values.tolist()
        for stream, (power, *offsets) in enumerate(medians, column):
            pairs = zip((delay, offset), offsets, strict=True)
            cells = ("not seen" if math.isnan(x) else unit.number(x) for unit, x in pairs)
            rows.append([str(stream), f"{decibels(power):.1f}", *cells])
    symbol = f", for symbols of {1e6 * symbol_duration(spacing):.3g} µs" if spacing else ""
    return [f"Medians over the samples{symbol}:", *_aligned(rows)]
