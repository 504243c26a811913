import dense
import numpy as np
import pytest
import torch
from dense_cascade import dense_cascade
from helpers import QUICK, assert_close, cecnn, problems, simulate
from hypothesis import given
from hypothesis import strategies as st

from cecnn import InputError, load
from cecnn.channels import Pilots, seeded
from cecnn.narrowband.cnn.circular import CircularConv2d
from cecnn.networks import CircularCNN, Network

activations = st.sampled_from(["relu", "softmax"])


def randomised(module):
    generator = seeded(0)
    for parameter in module.parameters():
        torch.nn.init.normal_(parameter, std=0.1, generator=generator)
    return module


def layers(network):
    return [
        w.detach() for layer in (network.first, network.second) for w in (layer.kernel, layer.bias)
    ]


def dense_estimates(reference, problem, weights, activation):
    pilots, _, y, noise_var = problem
    weights = [w.double().numpy() for w in weights]
    return [
        reference(Y, noise, pilots.matrix.numpy(), *weights, activation)
        for Y, noise in zip(y.numpy(), noise_var.numpy(), strict=True)
    ]


@given(problems(orthogonal=True), activations, st.sampled_from(["fft", "conv2d"]))
def test_cnn_matches_the_dense_equations(problem, activation, convolution):
    pilots, channels, y, noise_var = problem
    _, bs, ms = channels.h.shape
    network = randomised(CircularCNN(bs, ms, activation, convolution))
    weights = [w.reshape(ms, bs) for w in layers(network)]
    expected = dense_estimates(dense.cnn, problem, weights, activation)
    assert_close(network.estimate(y, noise_var, pilots), expected)


@given(problems(), activations)
def test_block_cnn_matches_the_dense_equations(problem, activation):
    pilots, channels, y, noise_var = problem
    network = randomised(CircularCNN(*channels.h.shape[1:], activation, blocks=True))
    weights = [w[:, :, 0] for w in layers(network)]
    expected = dense_estimates(dense.block_cnn, problem, weights, activation)
    assert_close(network.estimate(y, noise_var, pilots), expected)


@given(problems(orthogonal=True), activations)
def test_block_cnn_equals_the_diagonal_one_on_orthogonal_pilots(problem, activation):
    pilots, channels, y, noise_var = problem
    _, bs, ms = channels.h.shape
    diagonal = randomised(CircularCNN(bs, ms, activation))
    blocks = CircularCNN(bs, ms, activation, blocks=True)
    blocks.set_diagonal_weights(*(w.reshape(ms, bs) for w in layers(diagonal)))
    assert_close(*(network.estimate(y, noise_var, pilots) for network in (blocks, diagonal)))


@given(st.integers(1, 3), st.integers(1, 3), st.integers(1, 5), st.integers(1, 13))
def test_conv2d_and_fft_agree_in_value_and_gradient(inputs, outputs, rows, columns):
    results = []
    for method in ("fft", "conv2d"):
        layer = randomised(CircularConv2d(inputs, outputs, rows, columns, method)).double()
        x = torch.randn(inputs, rows, 2, columns, generator=seeded(1)).double().requires_grad_()
        out = layer(x)
        results.append(
            [out.detach(), *torch.autograd.grad(out.sin().sum(), [x, *layer.parameters()])]
        )
    for by_fft, by_conv2d in zip(*results, strict=True):
        assert_close(by_fft, by_conv2d, 1e-10)


@given(problems(orthogonal=True), st.sampled_from(["relu", "softmax"]))
def test_the_short_way_to_the_errors_has_the_same_values_and_gradients(problem, activation):
    pilots, channels, y, noise_var = problem
    network = CircularCNN(*channels.h.shape[1:], activation)
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.05)
    results = []
    for kind in (CircularCNN, Network):
        errors = kind.errors(network, y, noise_var, channels.h, pilots)
        gradients = torch.autograd.grad(errors.sum(), list(network.parameters()))
        results.append((errors.detach(), torch.cat([g.flatten() for g in gradients])))
    for short, plain in zip(*results, strict=True):
        assert_close(short, plain, 1e-3)


def test_estimates_follow_a_change_of_the_weights():
    network, sample = randomised(CircularCNN(16, 2)), simulate()[1:]
    network.estimate(*sample)
    network.initialise()
    fresh = CircularCNN(16, 2)
    fresh.initialise()
    assert_close(network.estimate(*sample), fresh.estimate(*sample))


def test_a_cnn_refuses_other_arrays_and_pilots():
    network, pilots = CircularCNN(16, 2), Pilots.random(2, 2)
    with pytest.raises(InputError, match=r"antennas\.bs=16"):
        network.estimate(np.ones((8, 2)), 1)
    with pytest.raises(InputError, match="other pilots"):
        network.estimate(np.ones((16, 2)), 1, pilots)


@pytest.mark.parametrize(("bs", "ms"), [(4, 1), (7, 3), (16, 2), (9, 6)])
def test_cascade_matches_a_plain_transcription(bs, ms):
    network, (_, y, _) = load("universal"), simulate(bs, ms)
    state = {name: value.double().numpy() for name, value in network.state_dict().items()}
    expected = [dense_cascade(Y, 0.3, state) for Y in y.numpy()]
    assert_close(network.estimate(y, 0.3, np.eye(ms)), expected)


def test_a_block_cnn_on_rounded_pilots_still_resumes(monkeypatch):
    np.save("x.npy", Pilots.dft(3).matrix.numpy().round(3))
    with monkeypatch.context() as earlier_version:
        earlier_version.setattr("cecnn.narrowband.pilots.ROUNDING", 1e-4)
        cecnn("train", QUICK, "antennas.ms=3 pilots.kind=file pilots.path=x.npy hydra.run.dir=r")
    before = load("r")
    cecnn("train resume=r recipe.epochs=3")
    assert load("r").blocks and not torch.equal(load("r").first.kernel, before.first.kernel)
