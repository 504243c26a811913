"""The cascade for one sample, with DFT matrices and rolls, in complex128. Spectra are (L, M)."""

import numpy as np
from scipy.linalg import dft
from scipy.special import expit


def _stage(weights, prefix, powers, key, summary, state):
    def linear(name, x):
        return x @ weights[f"{prefix}.{name}.weight"].T + weights.get(f"{prefix}.{name}.bias", 0)

    powers = np.stack(powers, -1)
    bins, rows, _ = powers.shape
    share = (key.mean(0) + 1e-3) / (key.mean() + 1e-3)
    focus = share**2 / (share**2).sum()
    cosine = np.cos(np.arcsin(2 * np.fft.fftfreq(bins)))
    width = cosine + (bins / 2) ** -0.5
    pooled = np.log1p(np.hstack([powers.mean(1), np.einsum("lmf,m->lf", powers, focus)]))
    features = np.column_stack([pooled, cosine - 0.7, 0.7 * np.log(width), 0.3 - 0.2 / width])
    x = np.maximum(linear("stem", features) + linear("summary", summary) + state, 0)
    x = x + linear("mean", x.mean(0))
    for layer, step in enumerate((1, 3, 9)):
        name = f"{prefix}.convolutions.{layer}"
        taps = (
            np.roll(x, (1 - k) * step, 0) @ weights[f"{name}.weight"][:, :, 0, k].T
            for k in range(3)
        )
        x = np.maximum(sum(taps) + weights[f"{name}.bias"], 0)
    neighbours = (np.roll(share, 1) + np.roll(share, -1)) / 2
    position = 4 * np.abs(np.fft.fftfreq(rows)) - 1 if rows > 1 else [0]
    ms_features = np.column_stack([np.log(share + 0.02), np.log(neighbours + 0.02), position])
    hidden = linear("from_bin", np.log1p(powers)) + linear("from_ms", ms_features)
    return linear("out", np.maximum(hidden + linear("from_trunk", x)[:, None], 0)), x


def dense_cascade(Y, noise_var, weights):
    """For identity pilots, and an SNR below the cap."""
    bs, ms = Y.shape
    rows = ms + 1 if 2 <= ms <= 4 else ms
    left, right = dft(2 * bs)[:, :bs], dft(rows)[:ms]

    def spectrum(h):
        return left @ h @ right / np.sqrt(bs * ms)

    def back(values):
        return left.conj().T @ values @ right.conj().T * np.sqrt(bs * ms) / (2 * bs * rows)

    z = Y / np.sqrt(noise_var)
    summary = np.array(
        [np.log(np.mean(abs(z) ** 2) + 0.1) / 2 - 0.7, np.log(bs / 64), np.log(ms / 3)]
    )
    taper = np.sqrt(2) * np.sin(np.pi * (np.arange(bs) + 0.5) / bs)
    seen, tapered = abs(spectrum(z)) ** 2, abs(spectrum(taper[:, None] * z)) ** 2
    gains, state = _stage(weights, "first", [seen, tapered], seen, summary, 0)
    h = back(expit(gains[..., 0]) * spectrum(z))
    for stage in ("later.0", "later.1"):
        found, residual = spectrum(h), spectrum(z - h)
        powers = [seen, abs(found) ** 2, abs(residual) ** 2]
        gains, state = _stage(weights, stage, powers, powers[1], summary, state)
        h = h + back(gains[..., 0] * found / np.sqrt(powers[1] + 1) + gains[..., 1] * residual)
    return h * np.sqrt(noise_var)
