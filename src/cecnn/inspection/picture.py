"""One picture of a capture: its channel, its delays, its angles, its noise and its data."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib as mpl
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from torch import Tensor

from cecnn.core.tensors import hann_taper, squared
from cecnn.evaluation.angle_delay import FINER, RANGE_DB, draw_angle_delay
from cecnn.evaluation.figures import SETTINGS, save
from cecnn.inspection.capture import Capture
from cecnn.inspection.evm import Equalised
from cecnn.inspection.intervals import level
from cecnn.inspection.setup_findings import limits
from cecnn.inspection.units import delay_unit

LEAST_SPAN_DB = 12  # of the colours, so that a flat map looks flat
MOST_COLUMNS = 400  # of the noise map; beyond, a column shows its loudest subcarrier
MOST_DOTS = 5000  # of a constellation plot


def draw(capture: Capture, equalised: Mapping[str, Equalised], title: str, path: Path) -> None:
    h, array = capture.found.h, capture.array
    h = h / squared(h).mean((1, 3, 4), keepdim=True).sqrt().clamp_min(1e-30)
    symbol = int((capture.pilots.values[0] != 0).sum(1).argmax())
    reach = float(limits(capture.pilots)[0].max())
    with mpl.rc_context(SETTINGS):
        figure = Figure(figsize=(10, 9.2 if equalised else 6.6), layout="constrained")
        ratios = [6.6, 2.6][: 1 + bool(equalised)]
        top, *rest = figure.subfigures(len(ratios), squeeze=False, height_ratios=ratios)[:, 0]
        has_angles = array is not None and array.rows * array.columns > 1
        below = ["angles" if has_angles else "noise", "noise"]
        axes = top.subplot_mosaic([["channel", "delays"], below])
        _map(axes["channel"], _decibels(squared(h[0, :, 0]).mean(0)), h.shape[4], "power [dB]")
        first = f"sample {int(capture.numbers[0])}, stream {int(capture.columns[0])}"
        axes["channel"].set(title=f"The channel: {first}", ylabel="symbol")
        _delays(axes["delays"], capture, h, reach)
        if array is not None and has_angles:
            image = draw_angle_delay(axes["angles"], h[0, :, 0, symbol], array)
            axes["angles"].set(title=f"Angle and delay: {first}")
            _delay_axis(axes["angles"], capture, reach)
            top.colorbar(image, label="power [dB]")
        _noise(axes["noise"], capture)
        if capture.data and equalised:
            _constellations(rest[0], equalised, torch.cat(capture.data.points))
        figure.suptitle(title)
        save(figure, path)


def _decibels(power: Tensor) -> Tensor:
    return 10 * power.clamp_min(1e-12).log10()


def _map(
    axes: Axes, values: Tensor, subcarriers: int, label: str, low: float | None = None
) -> None:
    high = float(values.nan_to_num(-torch.inf).max())
    low = (
        max(min(float(values.min()), high - LEAST_SPAN_DB), high - RANGE_DB) if low is None else low
    )
    extent = (-0.5, subcarriers - 0.5, -0.5, len(values) - 0.5)
    high = max(high, low + LEAST_SPAN_DB)
    image = axes.imshow(
        values.numpy(),
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=extent,
        vmin=low,
        vmax=high,
    )
    axes.set(xlabel="subcarrier")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, label=label)


def _delays(axes: Axes, capture: Capture, h: Tensor, reach: float) -> None:
    size = FINER * h.shape[4]
    delays = torch.fft.fftshift(torch.fft.fftfreq(size))
    for stream, bands in enumerate(capture.pilots.bands):
        band = bands[symbol := int(bands.sum(1).argmax())]
        taper = hann_taper(int(band.sum()), h.device)
        spectrum = torch.fft.ifft(h[:, :, stream, symbol, band] * taper, size)
        power = _decibels(torch.fft.fftshift(squared(spectrum).mean((0, 1))))
        axes.plot(delays, power - power.max(), linewidth=1, label=f"stream {stream}")
    axes.set(title="Delay profile: all samples", ylabel="power [dB]", ylim=(-RANGE_DB, 3))
    _delay_axis(axes, capture, reach)
    axes.grid(color="0.9")
    if 1 < capture.pilots.ms <= 8:
        axes.legend(frameon=False)


def _delay_axis(axes: Axes, capture: Capture, reach: float) -> None:
    """For a plot over shares of 1/spacing."""
    unit = delay_unit(capture.spacing)
    ticks = MaxNLocator(6).tick_values(-reach * unit.scale, reach * unit.scale)
    axes.set_xticks([tick / unit.scale for tick in ticks], [f"{tick:zg}" for tick in ticks])
    axes.set(xlabel=f"delay [{unit.name}]", xlim=(-reach, reach))


def _noise(axes: Axes, capture: Capture) -> None:
    """|y − Σ ĥx|² over the floor, by sample; of a few samples, by pilot symbol too."""
    found, used = capture.found, capture.pilots.used
    power = squared(capture.y - capture.pilots.transmit(found.h)).mean(1)
    power = (power / found.noise_var.view(-1, 1, 1)).where(used, torch.nan)
    labels = [str(number) for number in capture.numbers.tolist()]
    if by_symbol := len(power) < 4:
        times = used.any(1).nonzero()[:, 0].tolist()
        labels = [f"{label}, {time}" for label in labels for time in times]
    rows = power[:, used.any(1)].flatten(0, 1) if by_symbol else power.nanmean(1)
    # A column is wide enough to hold a pilot, so that no stripes hide the noise.
    width = max(round(used.shape[1] / int(used.sum(1).max())), -(-used.shape[1] // MOST_COLUMNS))
    columns = torch.stack([part.amax(1) for part in rows.nan_to_num(0).split(width, 1)], 1)
    shown = _decibels(columns).where(columns > 0, torch.nan)
    _map(axes, shown, used.shape[1], "over the floor [dB]", 0)
    names = dict(enumerate(labels))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda row, _: names.get(row, "")))
    axes.set(title="Noise and interference", ylabel="sample, symbol" if by_symbol else "sample")


def _constellations(figure: SubFigure, equalised: Mapping[str, Equalised], points: Tensor) -> None:
    reach = 1.4 * float(torch.view_as_real(points).abs().max())
    row = figure.subplots(1, len(equalised), sharey=True, squeeze=False)[0]
    for axes, (name, one) in zip(row, equalised.items(), strict=True):
        dots = one.symbols[:: 1 + len(one.symbols) // MOST_DOTS]
        axes.plot(dots.real, dots.imag, ".", markersize=1, alpha=0.5, rasterized=True)
        axes.plot(points.real, points.imag, "k+", markersize=3, markeredgewidth=0.5)
        axes.set_title(f"{name}: EVM {level(one.errors).value:.1f} dB", fontsize="medium")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="I")
    row[0].set(ylabel="Q")
