"""The cascade: an O(SU log SU) network whose weights fit any array and any SNR."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from cecnn.core import split
from cecnn.core.errors import InputError, whole_number
from cecnn.core.model_settings import ModelSettings, Task
from cecnn.narrowband.baselines.gaussian import check_dimension
from cecnn.narrowband.cascade.faint import ORDINARY_SNR, shrink_faint_call
from cecnn.narrowband.cascade.linear_stage import LinearStage
from cecnn.narrowband.cascade.stage import Context, Stage, compress
from cecnn.narrowband.cascade.tables import HIGHEST_SNR, faint_energy, geometry
from cecnn.narrowband.estimator import Observation
from cecnn.narrowband.network import Network
from cecnn.narrowband.pilots import Pilots

MIN_BS = 4
# With fewer training channels for each entry of H, a sample covariance does more harm than good.
SAMPLES_PER_ENTRY = 4


class Cascade(Network):
    """With F a zero-padded DFT: ĥ₁ = Fᴴ(g ⊙ F z), then ĥ += Fᴴ(a ⊙ Fĥ + b ⊙ F(z − ĥ)) per stage.

    Zero padding makes each filter Toeplitz, like the true covariance, and the later stages act as
    iterations toward C (C + σ²I)⁻¹ z. `fixed_array` = (S, U) adds a `LinearStage`.
    """

    label = "cascade"
    export = "cecnn.narrowband.cascade.program"
    cost_in_c = 32
    # For weights that may meet any SNR: below those of their training they take noise for signal.
    damps_faint = False

    def __init__(
        self,
        stages: int = 3,
        width: int = 24,
        head: int = 8,
        dilations: Sequence[int] = (1, 3, 9),
        fixed_array: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(dilations, Sequence):
            raise InputError(f"model.dilations is {dilations!r}. Give a list, such as [1,3,9].")
        size = (
            whole_number("model.width", width, 1, 1024),
            whole_number("model.head", head, 1, 1024),
            [whole_number("model.dilations", step, 1, 1024) for step in dilations],
        )
        self.first = Stage(2, 1, *size)
        self.later = nn.ModuleList(
            Stage(3, 2, *size) for _ in range(whole_number("model.stages", stages, 1, 32) - 1)
        )
        for name, parameter in self.later.named_parameters():
            if ".out." in name:  # corrections start at zero
                nn.init.zeros_(parameter)
        self.linear: LinearStage | None = None
        if fixed_array is not None:
            self.shape = (fixed_array[0], fixed_array[1])
            check_dimension("model.linear_stage", *self.shape)
            self.linear = LinearStage(self.shape[0], self.ms_bins(self.shape[1]))
        self.arguments = {"stages": stages, "width": width, "head": head, "dilations": size[2]}
        self.arguments["fixed_array"] = self.shape

    def check(self, bs: int, pilots: Pilots) -> None:
        super().check(bs, pilots)
        if bs < MIN_BS:
            raise InputError(
                f"{self.label} needs at least {MIN_BS} BS antennas and got S = {bs}. Y must be "
                "(..., S, N); if antennas.bs is really that small, use lmmse or model=relu."
            )
        if not pilots.orthogonal:
            raise InputError(
                f"{self.label} needs orthogonal pilots (X′X′ᴴ = ρI, so N ≥ U). Train a model for "
                "these: cecnn train model=relu pilots.kind=file pilots.path=FILE"
            )

    def default_pilots(self, count: int) -> Pilots:
        return self.pilots or Pilots.dft(count)

    def chunk_size(self, bs: int, columns: int) -> int:
        # Counts the trunk as 16 columns, and keeps all tensors within what the allocator retains.
        return super().chunk_size(bs, max(16, 2 * columns))

    def ms_bins(self, ms: int) -> int:
        # On a small MS array the DFT is far from an eigenbasis, and one more bin pays off.
        return ms + 1 if 2 <= ms <= 4 else ms

    def denoise(self, z: Tensor, ms: int) -> Tensor:
        power = split.power(z).mean((0, 2), keepdim=True) * (z.shape[1] / ms)
        shrink = HIGHEST_SNR / power.clamp_min(HIGHEST_SNR)
        # This scale gives the noise unit power in every bin, in spite of the zero padding.
        scale = (shrink * (2 * z.shape[1] / ms)).sqrt()
        h = z + (self._stages(z * scale, power * shrink, ms) / scale - z) * shrink
        if self.damps_faint:
            energy = split.power(h).sum((0, 2), keepdim=True)
            h = h * (energy / faint_energy(z.shape[3], ms)).clamp(1e-12, 1.0).sqrt()
        return h if self.linear is None else self.linear(z, h, ms)

    def revised_below(self) -> float:
        return ORDINARY_SNR if self.damps_faint else 0

    def revise(self, h: Tensor, observation: Observation, spare: int) -> None:
        if self.damps_faint:
            shrink_faint_call(h, observation, spare)

    def _stages(self, z: Tensor, power: Tensor, ms: int) -> Tensor:
        _, bins, batch, bs = z.shape
        bs_position, ms_position, sizes, taper, crop = (
            torch.from_numpy(part).to(z) for part in geometry(bs, ms, bins)
        )
        summary = torch.cat([(power[0] + 0.1).log() / 2 - 0.7, sizes.expand(batch, -1)], 1)
        observed = split.dft(z, 2 * bs)
        seen = split.power(observed)
        context = Context(bs_position, ms_position, summary, compress(seen))
        # At a high SNR, weak directions show only once a taper holds the strong ones' leakage.
        powers = [seen, split.power(split.dft(z * taper, 2 * bs))]
        gains, state = self.first(powers, seen.mean(2, keepdim=True), context, None)
        h = split.idft(observed * gains.sigmoid(), bs)
        for stage in self.later:
            estimate = split.dft(h if bins == ms else split.mix(crop, h), 2 * bs)
            residual = observed - estimate
            found = split.power(estimate)
            powers = [seen, found, split.power(residual)]
            gains, state = stage(powers, found.mean(2, keepdim=True), context, state)
            # Both terms are of the noise's size at any SNR, so one range of gains serves all.
            own, rest = gains.unbind(0)
            correction = torch.addcmul(residual * rest, estimate, own * (found + 1).rsqrt_())
            h = h + split.idft(correction, bs)
        return h

    def pictures(self) -> dict[str, Tensor]:
        return {
            name: weight.detach().flatten(1)
            for name, weight in self.named_parameters()
            if name.endswith("convolutions.0.weight")
        }


@dataclass(frozen=True, kw_only=True)
class CascadeSettings(ModelSettings):
    kind: str = "cascade"
    architecture = Cascade
    stages: int = 3
    width: int = 24
    head: int = 8
    dilations: Sequence[int] = (1, 3, 9)
    linear_stage: bool | str = "auto"

    def build(self, task: Task) -> Network:
        source, linear = task.source, self.linear_stage
        if linear == "auto":
            entries = source.bs * source.ms
            linear = entries <= 1024 and (source.size or 0) >= SAMPLES_PER_ENTRY * entries
        elif isinstance(linear, str) or (linear and task.mixed):
            raise InputError(
                f"model.linear_stage is {linear!r}. Choose from: auto, false, true (without mix)."
            )
        array = (source.bs, source.ms) if linear else None
        network = Cascade(self.stages, self.width, self.head, self.dilations, array)
        if network.linear is not None:
            network.linear.fit(source, task.snr, task.seed)
        return network
