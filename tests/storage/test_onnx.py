import onnxruntime
import pytest
import torch
from helpers import ROOT, assert_close, cecnn, simulate

from cecnn import load
from cecnn.channels import Pilots, SpatialChannelModel
from cecnn.networks import Cascade, CircularCNN
from cecnn.storage.onnx import export_onnx


def check(path, network, bs, pilots):
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    for count, scale in ((1, 1), (100, 1e-6)):
        _, y, noise_var = simulate(bs, pilots.ms, pilots, count, torch.linspace(0, 20, count))
        y, noise_var = scale * y, scale**2 * noise_var
        inputs = {"Y": torch.view_as_real(y).numpy(), "noise_var": noise_var.float().numpy()}
        expected = torch.view_as_real(network.estimate(y, noise_var, pilots))
        assert_close(session.run(["H"], inputs)[0], expected, 1e-4)
    assert not session.run(["H"], {name: 0 * value for name, value in inputs.items()})[0].any()


def test_export_of_a_run(trained, tmp_path):
    cecnn("export", trained, "-o m.onnx")
    check("m.onnx", load(trained), 16, Pilots.dft(2, 4))
    assert str(ROOT).encode() not in (tmp_path / "m.onnx").read_bytes()


@pytest.mark.parametrize(("bs", "ms"), [(33, 2), (5, 1)])
def test_export_of_universal(bs, ms):
    cecnn(f"export universal -o m.onnx --bs {bs} --ms {ms}")
    check("m.onnx", load("universal"), bs, Pilots.dft(ms))


@pytest.mark.parametrize(
    ("activation", "pilots"), [("softmax", Pilots.dft(3)), ("relu", Pilots.random(3, 2))]
)
def test_export_of_the_cnn_at_an_odd_size(activation, pilots, tmp_path):
    network = CircularCNN(15, 3, activation, blocks=not pilots.orthogonal)
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.01)
    export_onnx(network, 15, pilots, tmp_path / "m.onnx")
    check("m.onnx", network, 15, pilots)


def test_export_with_a_linear_stage(tmp_path):
    network = Cascade(stages=1, width=4, fixed_array=(7, 5))
    network.linear.fit(SpatialChannelModel(7, 5), (3, 3), 0)
    export_onnx(network, 7, Pilots.dft(5), tmp_path / "m.onnx")
    check("m.onnx", network, 7, Pilots.dft(5))
