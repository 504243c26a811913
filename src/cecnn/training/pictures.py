"""TensorBoard pictures of the learned kernels and of an example's spectra."""

from typing import Any, cast

import torch
from matplotlib.figure import Figure
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor

from cecnn.channels import GridPilots, Pilots
from cecnn.core.tensors import squared
from cecnn.estimators import LinearLS
from cecnn.evaluation.angle_delay import draw_angle_delay
from cecnn.narrowband.spectrum import least_squares, to_angles
from cecnn.ofdm.grid import Panel, as_panel
from cecnn.training.callbacks import board
from cecnn.training.data import ChannelDataModule

PICTURES_PER_RUN = 3  # drawing takes as long as a hundred steps


class Pictures(Callback):
    def __init__(self, data: ChannelDataModule) -> None:
        self.data, self.drawn = data, 0

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        due = int(PICTURES_PER_RUN * trainer.global_step / trainer.estimated_stepping_batches)
        writer = board(trainer)
        if writer is None or due <= self.drawn:
            return
        self.drawn = due
        network, scenario = cast(Any, module).network, self.data.scenario
        channels, y, noise_var, own = self.data.validation[0]
        pilots, true = own or scenario.pilots, {} if own else {"true": channels.h[0]}
        sample = y[0].to(module.device), noise_var[0], pilots
        if isinstance(pilots, GridPilots):
            array = as_panel(scenario.source.array, scenario.source.bs)
            noisy = LinearLS().estimate(*sample).cpu()
            estimate = network.estimate(*sample, array).cpu()
            figure = _angle_delay(true | {"noisy": noisy, "estimated": estimate}, array)
            writer.add_figure("angle-delay spectrum", figure, trainer.global_step)
        elif isinstance(pilots, Pilots):
            noisy, estimate = least_squares(y[0], pilots), network.estimate(*sample).cpu()
            figure = _spectra(true | {"noisy": noisy, "estimated": estimate})
            writer.add_figure("angular spectrum", figure, trainer.global_step)
        if kernels := network.pictures():
            writer.add_figure("kernels", _kernels(kernels), trainer.global_step)


def _kernels(kernels: dict[str, Tensor]) -> Figure:
    figure = Figure(figsize=(7, 1.8 * len(kernels)))
    # Fixed margins, because an automatic layout takes longer than the drawing.
    figure.subplots_adjust(0.03, 0.2 / len(kernels), 1.02, 1 - 0.2 / len(kernels), hspace=0.6)
    for axes, name in zip(figure.subplots(len(kernels), squeeze=False)[:, 0], kernels, strict=True):
        kernel = kernels[name].cpu().numpy()
        limit = abs(kernel).max()
        figure.colorbar(axes.imshow(kernel, "RdBu_r", aspect="auto", vmin=-limit, vmax=limit))
        axes.set(title=name, yticks=[])
    return figure


def _spectra(channels: dict[str, Tensor]) -> Figure:
    figure = Figure(figsize=(7, 3.2))
    figure.subplots_adjust(0.1, 0.15, 0.98, 0.97)
    axes = figure.subplots()
    styles = {"true": "k-", "noisy": "C7:", "estimated": "C3--"}
    for name, h in channels.items():
        power = torch.fft.fftshift(squared(to_angles(h)).mean(1))
        sines = torch.fft.fftshift(torch.fft.fftfreq(len(power))) * 2
        axes.plot(-sines, 10 * (power + 1e-6).log10(), styles[name], label=name)
    axes.set(xlabel="sine of the angle at the BS", ylabel="power [dB]")
    axes.legend()
    return figure


def _angle_delay(channels: dict[str, Tensor], array: Panel) -> Figure:
    """The first stream and symbol of (S, U, T, K), along the panel's longer side."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, (name, h) in zip(
        figure.subplots(1, len(channels), sharey=True), channels.items(), strict=True
    ):
        image = draw_angle_delay(axes, h[:, 0, 0], array)
        axes.set(title=name)
        axes.label_outer()
    figure.colorbar(image, ax=figure.axes, label="power [dB]")
    return figure
