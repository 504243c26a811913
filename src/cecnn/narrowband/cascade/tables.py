"""What the cascade knows of an array's size, in torch and in C alike."""

import math
from functools import lru_cache

import numpy as np

# Above this SNR (32 dB) the network is shown the signal as if it were at this SNR. What it takes
# away is scaled back, so that the estimate tends to least squares as the noise vanishes.
HIGHEST_SNR = 10**3.2


def faint_energy(bs: int, ms: int) -> float:
    """‖ĥ‖²/σ² below which an estimate is mostly made of noise. Chosen on validation samples."""
    return min(2, bs * ms / 64)


@lru_cache(maxsize=64)
def geometry(bs: int, ms: int, bins: int) -> tuple[np.ndarray, ...]:
    """Constants of an array. They are NumPy, because an ONNX export must not cache its tensors."""
    cosine = np.sqrt(1 - (2 * np.fft.fftfreq(2 * bs)) ** 2)  # a cluster's width in bins ∝ cos θ
    width = cosine + bs**-0.5
    bs_position = np.stack([cosine - 0.7, 0.7 * np.log(width), 0.3 - 0.2 / width])
    ms_position = (4 * np.abs(np.fft.fftfreq(bins)) - 1)[:, None, None] * (bins > 1)
    sizes = np.log([[bs / 64, ms / 3]])
    taper = math.sqrt(2) * np.sin(np.pi * (np.arange(bs) + 0.5) / bs)
    dft = np.fft.fft(np.eye(bins), norm="ortho")[:, :ms]
    crop = dft @ dft.conj().T  # drops what zero padding added on the MS axis
    crop = np.block([[crop.real, -crop.imag], [crop.imag, crop.real]])
    return tuple(part.astype("f4") for part in (bs_position, ms_position, sizes, taper, crop))
