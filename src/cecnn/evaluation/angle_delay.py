"""The picture of a channel over angle and delay."""

import torch
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from torch import Tensor

from cecnn.core.tensors import hann_taper, squared
from cecnn.ofdm.grid import Panel

FINER, RANGE_DB = 4, 50  # bins for each antenna and subcarrier; what the colours span


def draw_angle_delay(axes: Axes, h: Tensor, array: Panel) -> AxesImage:
    """For h (S, K) of unit power, along the panel's longer side."""
    taper = hann_taper(h.shape[1], h.device)  # hides the band's edges
    panel = (h * taper / taper.mean()).unflatten(0, array)
    panel = panel.movedim(1 if array.rows > array.columns else 2, 2)
    sizes = [max(64, FINER * size) for size in panel.shape[2:]]
    spectrum = torch.fft.fftshift(torch.fft.ifft2(panel, sizes, norm="forward"), (2, 3))
    power = 10 * (squared(spectrum).mean((0, 1)) / panel[0, 0].numel() ** 2 + 1e-12).log10()
    axes.set(xlabel="delay [symbols]", ylabel="sine of the angle")
    extent = (-0.5, 0.5, -1, 1)
    return axes.imshow(
        power.numpy(), aspect="auto", origin="lower", extent=extent, vmin=-RANGE_DB, vmax=0
    )
