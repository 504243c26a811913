"""What is wrong with a capture's noise, or with its antennas. Each finding ends in its remedy."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cecnn.core.tensors import squared
from cecnn.evaluation.results import decibels
from cecnn.inspection.capture import Capture
from cecnn.ofdm.grid import BLOCK, as_panel
from cecnn.ofdm.noise.chance import mean_power
from cecnn.ofdm.noise.on_grid import by_sample, measure_grid

LOUD = 3  # over its like: a subcarrier, a symbol or an antenna
AROUND = 7  # pilot subcarriers on either side, for a spur's surroundings
OFTEN = 0.25  # of the samples; what is rarer may be chance
# An antenna is dead below this share of the others' signal, if that is also far below its noise.
# Below the second share it is in any case. A polarisation can fade by 15 dB.
FAINT, GONE, BELOW_NOISE = 0.03, 1e-3, 0.2
OWN = 0.3  # the most coherence between a noisy antenna's noise and any other's
# An interferer lifts the noise by this factor, on this share of the blocks, in that of the samples.
INTERFERED, MANY_BLOCKS, MANY_SAMPLES = 1.5, 0.08, 0.1
MOST_LISTED = 8


def listed(numbers: list[int]) -> str:
    more = f" and {len(numbers) - MOST_LISTED} more" * (len(numbers) > MOST_LISTED)
    return ", ".join(map(str, sorted(numbers[:MOST_LISTED]))) + more


def spurs(capture: Capture) -> dict[int, float]:
    """By subcarrier, the loudest first: its noise over that of its surroundings."""
    places = capture.pilots.used.any(0).nonzero()[:, 0]
    power = capture.over_pilots(squared(capture.residual), (1, 2))[:, places]
    terms = int(
        capture.pilots.used[:, places].sum(0).min()
    )  # an interferer fills all antennas alike

    def over_surroundings(values: Tensor) -> Tensor:
        reach = min(AROUND, len(places) - 1)
        windows = pad(values, (reach, reach), "reflect").unfold(1, 2 * reach + 1, 1)
        # Each side on its own, so that the edge of a noisy band is no spur.
        sides = (side.median(2).values for side in windows.tensor_split([reach], 2) if side.numel())
        return values / torch.stack([*sides]).amax(0).clamp_min(1)

    steady = over_surroundings(power.mean(0, keepdim=True))[0]
    found = steady > max(LOUD, mean_power(terms * len(power)))
    single = over_surroundings(power) > LOUD * mean_power(terms)
    if single.any(1).float().mean() >= OFTEN:  # spurs that move from sample to sample
        found |= single.any(0)
    elif len(power) > 1 / OFTEN:  # one sample alone must not lift the mean
        found &= over_surroundings(power.median(0, keepdim=True).values)[0] > LOUD / 2
    return {int(places[n]): float(steady[n]) for n in steady.argsort(descending=True) if found[n]}


def about_spurs(found: dict[int, float]) -> list[str]:
    if not found:
        return []
    return [
        f"Spurs on subcarriers {listed([*found])}, up to {decibels(max(found.values())):.0f} dB "
        "over the noise around them. wideband weighs them down by itself, and the table leaves "
        "their blocks out. For other estimators, set noise_var to infinity there. One in the "
        "middle is usually the receiver's own oscillator."
    ]


def about_noise(capture: Capture, spur_places: list[int]) -> list[str]:
    """Dead and noisy antennas, noisy symbols, and then whatever is left as interference."""
    calm = ~torch.isin(torch.arange(capture.y.shape[3]), torch.tensor(spur_places).long())
    residual = capture.residual * calm
    by_antenna = capture.over_pilots(squared(residual), (2, 3))
    dead, noisy = _dead(capture, by_antenna), _noisy(residual, by_antenna)
    findings = []
    if dead.any():
        findings.append(
            f"Dead antenna {listed(dead.nonzero()[:, 0].tolist())}: it receives no signal. Check "
            "its cable and its receiver. Until then, set its noise_var to infinity."
        )
    if noisy.any():
        findings.append(
            f"Noisy antenna {listed(noisy.nonzero()[:, 0].tolist())}: it has "
            f"{decibels(float(_over_others(by_antenna).mean(0).max())):.0f} dB more noise than the "
            "others. Check its receiver, and give noise_var for each antenna."
        )
    by_symbol = capture.over_pilots(squared(residual[:, ~noisy]), (0, 1, 3)).nan_to_num(0)
    counts = (capture.pilots.used & ~capture.pilots.loose).sum(1) * len(residual)
    usual = by_symbol[counts > 0].min().clamp_min(1) * max(LOUD, mean_power(int(counts.max()) / 2))
    if symbols := ((by_symbol > usual) & (counts > 0)).nonzero()[:, 0].tolist():
        return [
            *findings,
            f"Pilots that do not match on symbol {listed(symbols)}, or far more noise there than "
            "on the others. Check its sequence. If that is right, wideband weighs it down.",
        ]
    return findings + _about_interference(capture, ~noisy, spur_places)


def _over_others(values: Tensor) -> Tensor:
    """(B, S): each antenna's value over the median of the others'."""
    others = values[:, None].masked_fill(torch.eye(values.shape[1], dtype=torch.bool), torch.nan)
    return (values / others.nanmedian(2).values).nan_to_num(1)


def _dead(capture: Capture, noise: Tensor) -> Tensor:
    signal = capture.signal.sum(2)
    share = _over_others(signal.mean(0, keepdim=True))[0]
    floor = (noise.clamp_min(1) * capture.found.noise_var[:, None]).mean(0)
    clear = signal.mean() > floor.median()  # else no antenna's signal is known well
    return (share < GONE) & clear | (share < FAINT) & (signal.mean(0) < BELOW_NOISE * floor) & clear


def _noisy(residual: Tensor, by_antenna: Tensor) -> Tensor:
    """An interferer may be louder at one antenna too, but then the others hear it as well."""
    rows = torch.nn.functional.normalize(residual.flatten(2), dim=2)
    coherence = (rows @ rows.mH - torch.eye(rows.shape[1])).abs().amax(2).median(0).values
    chance = 3 / max(1, int((residual[0, 0] != 0).sum())) ** 0.5
    louder = _over_others(by_antenna.clamp_min(0.5)).median(0).values > LOUD
    return louder & (coherence < max(OWN, chance))


def _about_interference(capture: Capture, antennas: Tensor, spur_places: list[int]) -> list[str]:
    found, pilots = capture.found, capture.pilots
    blocks = torch.arange(found.covariance.shape[1])
    near = torch.tensor([k // BLOCK + step for k in spur_places for step in (-1, 0, 1)]).long()
    blocks = blocks[
        torch.isin(blocks, pilots.used.nonzero()[:, 1] // BLOCK) & ~torch.isin(blocks, near)
    ]
    power = found.covariance.diagonal(0, 2, 3).real[:, blocks][..., antennas]
    floor = found.noise_var.view(-1, 1, 1)
    if capture.noise_var is not None and capture.noise_var.shape[1] > 1:
        floor = capture.noise_var[:, antennas].flatten(2).median(2).values[:, None].to(floor)
    ratio = (power / floor).mean(2)
    hit = ratio > INTERFERED
    if capture.noise_var is None:  # an estimate's own error is in the covariance, but is no colour
        y = capture.y[:, antennas]
        noise = measure_grid(y, pilots, as_panel(None, y.shape[1]), None, None)
        hit &= ~by_sample(noise, "white").all(1, keepdim=True)
    samples = hit.sum(1) >= max(2, MANY_BLOCKS * len(blocks))
    # In one sample of several, a little more may be paths that are too late for the pilots.
    lone = samples.sum() == 1 < len(samples) and ratio[hit].mean() < LOUD
    if lone or samples.float().mean() < MANY_SAMPLES:
        return []
    doubt = "; or noise_var is too low" * (capture.noise_var is not None)
    return [
        f"An interferer in {float(samples.float().mean()):.0%} of the samples, on "
        f"{float(hit[samples].float().mean()):.0%} of their blocks, "
        f"{decibels(float(ratio[hit].mean()) - 1):.0f} dB over the noise{doubt}. wideband allows "
        "for it. Equalise with the covariance of cecnn estimate --measurements."
    ]
