"""Pilot patterns and dense references for the tests of OFDM grids."""

import numpy as np
import torch

from cecnn.channels import Grid, GridPilots, RayModel, seeded

SLOT = Grid(14, 48, 30e3)


def comb(*arguments, grid=SLOT):
    return GridPilots.comb(grid, *arguments).values.numpy()


def dmrs(*arguments, grid=SLOT):
    return GridPilots.dmrs(grid, *arguments).values.numpy()


def patterns(size=48):
    """By name, each (U, 14, size)."""
    grid, place = Grid(14, size, 30e3), np.arange(size)
    one = comb(1, [2, 11], grid=grid)
    staggered = comb(1, [0, 4, 7, 11], grid=grid)
    staggered[:, [0, 7]] *= place % 4 == 0
    staggered[:, [4, 11]] *= place % 4 == 2
    in_time = np.zeros((3, 14, size), complex)
    in_time[:, 4:7] = np.fft.fft(np.eye(3))[..., None]
    return {
        "full": comb(1, grid=grid),
        "one symbol": comb(1, [3], grid=grid),
        "combs": comb(3, [2, 11], 4, grid=grid),
        "offset": one * (place % 5 == 3),
        "gaps": one * ~np.isin(place, [0, 1, 9, size // 2, size - 1]),
        "block": comb(2, [2, 7, 11], grid=grid) * (abs(place - size / 2) < size / 4),
        "slip at DC": np.insert(comb(3, [2, 11], grid=grid), size // 2, 0, 2)[..., :size],
        "staggered": staggered,
        "uneven power": one * (1 + place % 3 / 2),
        "type 1": dmrs(3, [2, 7, 11], 1, grid=grid),
        "type 1, double": dmrs(8, [2, 3, 10, 11], 1, grid=grid),
        "type 2": dmrs(5, [2, 11], 2, grid=grid),
        "type 2, double": dmrs(12, [2, 3], 2, grid=grid),
        "cyclic shifts": one * np.exp(0.5j * np.pi * np.array([0, 2])[:, None, None] * place),
        "DFT in time": in_time,
    }


def observe(pilots, array=(1, 2, 2), snr=10.0, count=4, spacing=30e3, **model):
    """H, Y and σ² on the grid of `pilots`, from the ray model."""
    pilots, generator = GridPilots(pilots), seeded("grid tests")
    source = RayModel(array, pilots.ms, Grid(*pilots.grid_shape, spacing), **model)
    channels = source.draw(count, generator)
    return channels.h, *pilots.observe(channels, snr, generator)


def decibels(estimate, h):
    return float(10 * (torch.as_tensor(estimate) - h).abs().square().mean().log10())


def dense_lmmse(Y, noise_var, pilots, space, time, frequency):
    """C Xᴴ (X C Xᴴ + σ²I)⁻¹ y and its error variance, for one sample (S, T, K)."""
    used = (pilots != 0).any(0).ravel()
    X = np.kron(np.eye(len(Y)), np.hstack([np.diag(x.ravel())[used] for x in pilots]))
    C = np.kron(space, np.kron(np.eye(len(pilots)), np.kron(time, frequency)))
    W = C @ X.conj().T @ np.linalg.inv(X @ C @ X.conj().T + noise_var * np.eye(len(X)))
    h, variance = W @ Y.reshape(len(Y), -1)[:, used].ravel(), np.diag(C - W @ X @ C).real
    return h.reshape(len(Y), *pilots.shape), variance.reshape(len(Y), *pilots.shape)
