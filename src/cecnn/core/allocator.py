"""Spares loops over large tensors their page faults."""

from functools import cache

import torch


@cache
def reuse_freed_memory() -> None:
    """Call before a loop over chunks, which would otherwise lose up to half of its time.

    glibc hands freed memory back to the system until it has seen one large block come and go
    (mallopt(3), "dynamic mmap threshold"). The block is never touched, so it takes no RAM.
    """
    torch.empty(30 * 2**20, dtype=torch.uint8, device="cpu")
