"""One picture of a capture: its channel, its delays, its angles, and its noise."""

from pathlib import Path

import matplotlib as mpl
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from cecnn.core.tensors import hann_taper, squared
from cecnn.evaluation.angle_delay import FINER, RANGE_DB, draw_angle_delay
from cecnn.evaluation.figures import SETTINGS, save
from cecnn.inspection.capture import Capture
from cecnn.inspection.setup_findings import limits

LEAST_SPAN_DB = 12  # of the colours, so that a flat map looks flat
MOST_COLUMNS = 400  # of the noise map; beyond, a column shows its loudest subcarrier


def draw(capture: Capture, title: str, path: Path) -> None:
    h, array = capture.found.h, capture.array
    h = h / squared(h).mean((1, 3, 4), keepdim=True).sqrt().clamp_min(1e-30)
    symbol = int((capture.pilots.values[0] != 0).sum(1).argmax())
    reach = float(limits(capture.pilots)[0].max())
    with mpl.rc_context(SETTINGS):
        figure = Figure(figsize=(10, 6.6), layout="constrained")
        has_angles = array is not None and array.rows * array.columns > 1
        below = ["angles" if has_angles else "noise", "noise"]
        axes = figure.subplot_mosaic([["channel", "delays"], below])  # type: ignore[list-item]
        _map(axes["channel"], _decibels(squared(h[0, :, 0]).mean(0)), h.shape[4], "power [dB]")
        axes["channel"].set(title="The channel: first sample and stream", ylabel="symbol")
        _delays(axes["delays"], capture, h, reach)
        if array is not None and has_angles:
            image = draw_angle_delay(axes["angles"], h[0, :, 0, symbol], array)
            axes["angles"].set(
                title="Angle and delay: first sample and stream", xlim=(-reach, reach)
            )
            figure.colorbar(image, label="power [dB]")
        _noise(axes["noise"], capture)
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
    axes.set(title="Delay profile: all samples", xlabel="delay [symbols]", ylabel="power [dB]")
    axes.set(xlim=(-reach, reach), ylim=(-RANGE_DB, 3))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.grid(color="0.9")
    if 1 < capture.pilots.ms <= 8:
        axes.legend(frameon=False)


def _noise(axes: Axes, capture: Capture) -> None:
    """By sample; of a few samples, by pilot symbol too."""
    power, used = squared(capture.residual), capture.pilots.used
    by_symbol = len(power) < 4
    rows = capture.over_pilots(power, (1,) if by_symbol else (1, 2))
    rows = rows[:, used.any(1)].flatten(0, 1) if by_symbol else rows
    # A column is wide enough to hold a pilot, so that no stripes hide the noise.
    width = max(round(used.shape[1] / int(used.sum(1).max())), -(-used.shape[1] // MOST_COLUMNS))
    columns = torch.stack([part.amax(1) for part in rows.nan_to_num(0).split(width, 1)], 1)
    _map(
        axes,
        _decibels(columns).where(columns > 0, torch.nan),
        used.shape[1],
        "over the floor [dB]",
        0,
    )
    axes.set(title="Noise and interference", ylabel="pilot symbol" if by_symbol else "sample")
