"""The paper's two-layer circular CNN."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from cecnn.core import split
from cecnn.core.errors import InputError, one_of
from cecnn.core.model_settings import ModelSettings, Task
from cecnn.narrowband.cnn.circular import CircularConv2d
from cecnn.narrowband.cnn.starts import best_start, one_cluster, quiet_bins
from cecnn.narrowband.network import Network
from cecnn.narrowband.pilots import Pilots
from cecnn.narrowband.spectrum import least_squares, to_angles

MAX_BLOCK_WEIGHTS = 2**24
SMALL_ARRAY = 128  # S·U up to which the number of operations, not their size, sets a step's time


class CircularCNN(Network):
    """ĥ = Qᴴ diag(a₂ ⋆ ψ(a₁ ⋆ ĉ + b₁) + b₂) Q Xᴴ y, with ĉ = |Q Xᴴ y|²/σ².

    With `blocks`, the form for non-orthogonal pilots, diablk replaces diag: ĉ and the filter are
    a Hermitian U×U block for each BS bin, and the kernels slide along the BS axis only. Such a
    block travels as the U² real channels Re + Im, which lose nothing: Re is symmetric, Im is not.
    """

    export = "cecnn.narrowband.cnn.program"
    shape: tuple[int, int]

    def __init__(
        self,
        bs: int,
        ms: int,
        activation: str = "relu",
        convolution: str = "fft",
        blocks: bool = False,
    ) -> None:
        super().__init__()
        if blocks and bs * ms**3 > MAX_BLOCK_WEIGHTS:
            raise InputError(
                f"With non-orthogonal pilots a layer has S·U³ = {bs * ms**3:,} weights; the limit "
                f"is {MAX_BLOCK_WEIGHTS:,}. Use pilots.kind=dft, or lower antennas.ms."
            )
        self.arguments = {
            "bs": bs,
            "ms": ms,
            "activation": activation,
            "convolution": convolution,
            "blocks": blocks,
        }
        self.label = self.activation = one_of("model.activation", activation, ("relu", "softmax"))
        self.shape, self.blocks = (bs, ms), blocks
        if activation == "relu" and bs * ms <= SMALL_ARRAY and not blocks:
            self.noise_draws = 3  # so few weights need few channels, which cost more than noise
        outer, hidden, rows = (ms * ms, ms, 1) if blocks else (1, 1, ms)
        self.first = CircularConv2d(outer, hidden, rows, bs, convolution)
        self.second = CircularConv2d(hidden, outer, rows, bs, convolution)

    def check(self, bs: int, pilots: Pilots) -> None:
        super().check(bs, pilots)
        own = self.pilots is None or self.pilots.matches(pilots)
        if not (own if self.blocks else pilots.orthogonal):
            raise InputError(
                "This model was trained for other pilots. Use its own, or train one for these: "
                "cecnn train pilots.kind=file pilots.path=FILE"
            )

    def denoise(self, z: Tensor, ms: int) -> Tensor:
        if not self.blocks:
            return split.filtered(z, lambda power: self._gains(power[None])[0])
        real, imag = split.dft(z, self.shape[0]).unbind(0)
        products = (real + imag)[:, None] * real + (imag - real)[:, None] * imag  # of z zᴴ
        packed = self._gains(products.flatten(0, 1)[:, None]).reshape(products.shape)
        even, odd = packed + packed.transpose(0, 1), packed - packed.transpose(0, 1)
        filtered = torch.stack([even * real - odd * imag, even * imag + odd * real]).sum(2) / 2
        return split.idft(filtered, self.shape[0])

    def errors(self, y: Tensor, noise_var: Tensor, h: Tensor, pilots: Pilots) -> Tensor:
        """On a small array this stays with the spectra, where the errors are the same."""
        size, first = self.shape[0] * self.shape[1], self.first
        plain = y.is_cpu and self.precision == torch.float32 and first.method == "fft"
        if self.blocks or size > SMALL_ARRAY or not plain:
            return super().errors(y, noise_var, h, pilots)
        spectra = to_angles(torch.stack([least_squares(y, pilots).mT, h.mT])).flatten(2)
        z, truth = torch.view_as_real(spectra).mT.contiguous()  # each (B, 2, U·S)
        power = torch.linalg.vecdot(z, z, dim=1) * (pilots.gain / noise_var.float())[:, None]
        gains = self.second.by_matrix(self._activate(first.by_matrix(power), (1,)))
        misses = torch.addcmul(truth, z, gains.unsqueeze(1), value=-1)
        return (misses * misses).sum((1, 2)) / size

    def _gains(self, features: Tensor) -> Tensor:
        return self.second(self._activate(self.first(features), (0, 1, 3)))

    def _activate(self, hidden: Tensor, axes: tuple[int, ...]) -> Tensor:
        """`axes` are those of one sample."""
        if self.activation == "relu":
            return hidden.relu_()
        # Weights below e⁻³⁰ of the largest would turn denormal, which is slow on a CPU.
        weights = (hidden - hidden.detach().amax(axes, keepdim=True)).clamp_min(-30).exp()
        return weights / weights.sum(axes, keepdim=True)

    @torch.no_grad()
    def initialise_as_paper(self) -> None:
        for layer in (self.first, self.second):
            nn.init.trunc_normal_(layer.kernel, std=1e-4, a=-2e-4, b=2e-4)
            layer.bias.fill_(0.1)

    def initialise(self, task: Task | None = None) -> None:
        """From small random kernels, training at a high SNR tends to end at least squares."""
        if task is None:
            self.set_diagonal_weights(*quiet_bins(one_cluster(self.shape), self.activation))
        else:
            trial = type(self)(**self.arguments | {"convolution": "fft"})
            self.set_diagonal_weights(*best_start(trial, task))

    @torch.no_grad()
    def set_diagonal_weights(self, a1: Tensor, b1: Tensor, a2: Tensor, b2: Tensor) -> None:
        """Sets the weights of the diagonal form, each (U, S), or their equal in block form."""
        if self.blocks:
            bins = torch.arange(len(a1))
            shifts = (bins[:, None] - bins) % len(bins)
            on_diagonal = torch.eye(len(bins)).diag_embed().flatten(1)  # (U, U²)
            a1 = torch.einsum("hus,ui->his", a1[shifts], on_diagonal)
            a2 = torch.einsum("uhs,uo->ohs", a2[shifts], on_diagonal)
            b2 = on_diagonal.T @ b2
        for layer, kernel, bias in ((self.first, a1, b1), (self.second, a2, b2)):
            layer.kernel.copy_(kernel.reshape(layer.kernel.shape))
            layer.bias.copy_(bias.reshape(layer.bias.shape))

    def relative_rates(self, snr: float) -> dict[str, float]:
        # The first kernel meets a total power of SU·(1 + snr). If one step of all its taps moves
        # the hidden layer too far, ReLU switches off for good. Softmax weights are near 1/SU.
        size = self.shape[0] * self.shape[1]
        damping = min(1, 256 / size)  # the steps of many taps add up
        if self.activation == "relu":
            # Above 13 dB, a faster second kernel ends up to 3% worse, and varies with the seed.
            second = min(damping, 0.25) if snr > 20 else damping
            return {"first.kernel": min(0.01, 10 / (size * (1 + snr))), "second.kernel": second}
        return {"first.kernel": 0.03 * damping, "second.kernel": size / 4 * damping}

    def pictures(self) -> dict[str, Tensor]:
        layers = {"first": self.first, "second": self.second}
        return {
            name: torch.fft.fftshift(layer.kernel.detach(), (2, 3)).flatten(0, 2)
            for name, layer in layers.items()
        }


@dataclass(frozen=True, kw_only=True)
class CNNSettings(ModelSettings):
    kind: str = "cnn"
    architecture = CircularCNN
    activation: str = "relu"
    convolution: str = "fft"

    def build(self, task: Task) -> Network:
        bs, ms, blocks = task.source.bs, task.source.ms, not task.pilots.orthogonal
        network = CircularCNN(bs, ms, self.activation, self.convolution, blocks)
        network.initialise(task) if task.tuned else network.initialise_as_paper()
        return network
