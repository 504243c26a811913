"""Whether a device can run the estimators, asked before any work is done."""

import torch

from cecnn.core.errors import InputError


def check_device(setting: str, device: str) -> None:
    needs = {torch.float32: "torch lacks", torch.complex128: "has no double precision"}
    for dtype, fault in needs.items():
        try:
            torch.zeros(1, dtype=dtype, device=device).cpu()
        except Exception:  # the type depends on the backend
            raise InputError(f"{setting} is {device!r}, which {fault}. Use cpu.") from None
