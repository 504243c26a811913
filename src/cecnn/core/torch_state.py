"""Shields cecnn from the global switches of torch that a user's program may have set.

The default dtype is left alone, because all threads share it. Code names its dtypes instead.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch


@contextmanager
def plain_torch() -> Iterator[None]:
    """No autocast, and new tensors on the CPU unless a device is named. Also a decorator."""
    with ExitStack() as stack:
        for device in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        if torch.get_default_device().type != "cpu":  # the override slows every operation down
            stack.enter_context(torch.device("cpu"))
        yield


@contextmanager
def lasting() -> Iterator[None]:
    """`plain_torch` for tensors that are kept: autograd refuses those of inference mode."""
    with plain_torch(), torch.inference_mode(False), torch.no_grad():
        yield
