"""Exports a network, with its pilots and scaling, as one real-valued ONNX graph."""

import logging
import warnings
from pathlib import Path

import torch
from torch import Tensor, nn

from cecnn.channels import Pilots
from cecnn.core.atomic import atomic
from cecnn.core.errors import import_extra
from cecnn.core.inputs import SMALLEST_NOISE
from cecnn.networks import Network


class _WithPilots(nn.Module):
    def __init__(self, network: Network, pilots: Pilots) -> None:
        super().__init__()
        self.network, self.frame = network, network.frame(pilots)

    def forward(self, Y: Tensor, noise_var: Tensor) -> Tensor:
        floor = (Y.abs().amax((1, 2, 3)) * SMALLEST_NOISE).square().clamp_min(1e-37)
        h: Tensor = self.network(Y, noise_var.maximum(floor), self.frame)
        return h


def export_onnx(network: Network, bs: int, pilots: Pilots, path: Path) -> None:
    """Inputs Y (batch, S, N, 2) and noise_var (batch,); output H (batch, S, U, 2); all float32."""
    network.check(bs, pilots)
    onnx = import_extra("onnx", "onnx")
    import_extra("onnxscript", "onnx")
    for name in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(name).setLevel(logging.ERROR)
    batch = torch.export.Dim("batch")
    with atomic(path) as partial, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the exporter's notes on its own internals
        program = torch.onnx.export(
            _WithPilots(network, pilots).eval(),
            (torch.ones(5, bs, pilots.count, 2), torch.ones(5)),
            input_names=["Y", "noise_var"],
            output_names=["H"],
            dynamic_shapes=({0: batch}, {0: batch}),
            opset_version=18,
            verbose=False,
        )
        model = program.model_proto  # type: ignore[union-attr]
        for node in model.graph.node:
            del node.metadata_props[:]  # stack traces, with the paths of the exporting machine
        onnx.save(model, partial, format="protobuf")
