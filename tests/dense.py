"""Slow, obvious references: the paper's equations with vec and Kronecker products, in complex128.

Each function handles one sample, on NumPy arrays. Nothing here is imported from cecnn.
"""

import numpy as np
from scipy.linalg import dft, toeplitz
from scipy.special import softmax


def vec(matrix):
    return np.asarray(matrix, complex).flatten("F")


def unvec(vector, rows):
    return vector.reshape(rows, -1, order="F")


def operator(pilots, bs):
    return np.kron(pilots.T, np.eye(bs))


def transform(bs, ms):
    return np.kron(dft(ms, "sqrtn"), dft(bs, "sqrtn"))


def covariance(bs_column, ms_covariance):
    return np.kron(ms_covariance, toeplitz(bs_column))


def quadrature_column(antennas, gains, angles, spread, points=400_001):
    """∫ g(θ) a(θ) dθ, where each Laplace density is integrated over the whole line."""
    offsets = np.linspace(-20, 20, points) * spread
    density = np.exp(-np.sqrt(2) * np.abs(offsets) / spread)
    density /= density.sum()
    return np.array(
        [
            sum(
                gain * density @ np.exp(-1j * np.pi * k * np.sin(angle + offsets))
                for gain, angle in zip(gains, angles, strict=True)
            )
            for k in range(antennas)
        ]
    )


def mmse_filter(C, X, noise_var):
    return C @ X.conj().T @ np.linalg.inv(X @ C @ X.conj().T + noise_var * np.eye(len(X)))


def circulant_part(C, Q):
    return Q.conj().T @ np.diag(np.diag(Q @ C @ Q.conj().T)) @ Q


def ls(Y, pilots):
    return unvec(np.linalg.lstsq(operator(pilots, len(Y)), vec(Y), rcond=1e-9)[0], len(Y))


def ml(Y, noise_var, pilots):
    bs, ms = len(Y), len(pilots)
    Q, X, rho = transform(bs, ms), operator(pilots, bs), np.linalg.norm(pilots) ** 2 / ms
    z = Q @ X.conj().T @ vec(Y)
    c = np.maximum(np.abs(z) ** 2 - rho * noise_var, 0) / rho**2
    return unvec(Q.conj().T @ (c / (rho * c + noise_var) * z), bs)


def genie(Y, noise_var, pilots, C):
    return unvec(mmse_filter(C, operator(pilots, len(Y)), noise_var) @ vec(Y), len(Y))


def gridded(Y, noise_var, pilots, covariances):
    X, y = operator(pilots, len(Y)), vec(Y)
    sample_covariance = np.outer(y, y.conj()) / noise_var
    filters = [mmse_filter(C, X, noise_var) for C in covariances]
    scores = [
        np.trace(X @ W @ sample_covariance).real + np.linalg.slogdet(np.eye(len(X)) - X @ W)[1]
        for W in filters
    ]
    return unvec(np.tensordot(softmax(scores), filters, 1) @ y, len(Y))


def diablk(values, bs, ms):
    """The paper's operator: a vector of SU² entries -> U×U diagonal blocks, or the way back."""
    if values.ndim == 2:
        return np.einsum("isjs->ijs", values.reshape(ms, bs, ms, bs)).flatten()
    return np.block([[np.diag(entries) for entries in row] for row in values.reshape(ms, ms, bs)])


def structured(Y, noise_var, pilots, covariances):
    """w = A softmax(Aᵀc̄ + b), with the transpose of Λ that the paper's last appendix drops."""
    bs, ms = len(Y), len(pilots)
    Q, X = transform(bs, ms), operator(pilots, bs)
    Qt = Q @ X.conj().T
    columns, biases = [], []
    for C in covariances:
        D = np.diag(np.diag(Q @ C @ Q.conj().T))
        M = np.linalg.solve(D @ Qt @ Qt.conj().T + noise_var * np.eye(bs * ms), D)
        columns.append(diablk(M, bs, ms))
        biases.append(np.linalg.slogdet(np.eye(len(X)) - Qt.conj().T @ M @ Qt)[1])
    A, z = np.array(columns).T, Qt @ vec(Y)
    c = diablk(np.outer(z, z.conj()).T, bs, ms) / noise_var
    return unvec(Q.conj().T @ diablk(A @ softmax((A.T @ c).real + biases), bs, ms) @ z, bs)


def fast(Y, noise_var, pilots, broadside):
    """The structured estimator on all 2D shifts of one covariance's spectrum."""
    bs, ms = len(Y), len(pilots)
    Q = transform(bs, ms)
    spectrum = unvec(np.diag(Q @ broadside @ Q.conj().T), bs)
    shifts = [vec(np.roll(spectrum, shift, (0, 1))) for shift in np.ndindex(bs, ms)]
    return structured(Y, noise_var, pilots, [Q.conj().T @ np.diag(c) @ Q for c in shifts])


def mixture(Y, noise_var, pilots, weights, means, covariances):
    X, y = operator(pilots, len(Y)), vec(Y)
    scores, estimates = [], []
    for weight, mean, C in zip(weights, means, covariances, strict=True):
        Cy, offset = X @ C @ X.conj().T + noise_var * np.eye(len(X)), y - X @ mean
        misfit = (offset.conj() @ np.linalg.solve(Cy, offset)).real
        scores.append(np.log(weight) - np.linalg.slogdet(Cy)[1] - misfit)
        estimates.append(mean + mmse_filter(C, X, noise_var) @ offset)
    return unvec(softmax(scores) @ np.array(estimates), len(Y))


def omp(Y, pilots, H):
    bs, ms = H.shape
    D = np.kron(np.eye(ms), np.exp(2j * np.pi * np.outer(range(bs), range(4 * bs)) / (4 * bs)))
    A, y, h = operator(pilots, bs) @ D, vec(Y), vec(H)
    support, best, residual = [], np.zeros_like(h), y
    for _ in range(np.linalg.matrix_rank(A)):
        support.append(np.argmax(np.abs(A.conj().T @ residual) / np.linalg.norm(A, axis=0)))
        t = np.linalg.lstsq(A[:, support], y)[0]
        if np.linalg.norm(D[:, support] @ t - h) >= np.linalg.norm(best - h):
            break
        best, residual = D[:, support] @ t, y - A[:, support] @ t
    return unvec(best, bs)


def _activate(x, activation):
    return np.maximum(x, 0) if activation == "relu" else softmax(x)


def cnn(Y, noise_var, pilots, a1, b1, a2, b2, activation):
    """Weights are (U, S). For N ≠ U the network sees the LS estimate, whose noise is σ²/ρ."""
    bs, ms = len(Y), len(pilots)
    Q, rho = transform(bs, ms), np.linalg.norm(pilots) ** 2 / ms

    def circulant(kernel):
        return np.array(
            [np.roll(kernel, shift, (0, 1)).flatten() for shift in np.ndindex(ms, bs)]
        ).T

    z = Q @ operator(pilots, bs).conj().T @ vec(Y) / rho
    hidden = _activate(
        circulant(a1) @ (np.abs(z) ** 2 * rho / noise_var) + b1.flatten(), activation
    )
    return unvec(Q.conj().T @ ((circulant(a2) @ hidden + b2.flatten()) * z), bs)


def block_cnn(Y, noise_var, pilots, a1, b1, a2, b2, activation):
    """Kernels are (outputs, inputs, S) and biases (outputs, S)."""
    bs, ms = len(Y), len(pilots)
    X, rho = operator(pilots, bs), np.linalg.norm(pilots) ** 2 / ms
    values, vectors = np.linalg.eigh(X.conj().T @ X / rho)
    Q = transform(bs, ms) @ vectors @ np.diag(np.maximum(values, 0.25) ** -0.5) @ vectors.conj().T

    def circulants(kernel):
        lags = np.subtract.outer(range(bs), range(bs)) % bs
        return np.block([[taps[lags] for taps in row] for row in kernel])

    z = Q @ X.conj().T @ vec(Y) / rho
    c = diablk(np.outer(z, z.conj()), bs, ms) * rho / noise_var
    hidden = _activate(circulants(a1) @ (c.real + c.imag) + b1.flatten(), activation)
    W = diablk(circulants(a2) @ hidden + b2.flatten(), bs, ms)
    return unvec(Q.conj().T @ ((W + W.T) / 2 + 1j * (W - W.T) / 2) @ z, bs)
