"""How random streams are kept apart, and the draws that take such a stream."""

import hashlib

import torch
from torch import Tensor


def derive_seed(*key: object) -> int:
    """A seed that depends on all of `key`, such as (seed, split, rank, block number)."""
    digest = hashlib.blake2b("/".join(map(str, key)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def seeded(*key: object, device: torch.device | str = "cpu") -> torch.Generator:
    """A generator of its own for `key`. Samples are drawn on the generator's device."""
    generator = torch.Generator(device).manual_seed(derive_seed(*key))
    if generator.device.type == "cpu":
        # The CPU generator keeps 32 bits of its seed, so a few pairs among the 100,000 blocks of
        # a long run would share a stream. Skipping ahead by other bits tells them apart.
        torch.rand(derive_seed(*key) >> 51, generator=generator, dtype=torch.float32, device="cpu")
    return generator


def uniform(generator: torch.Generator, *shape: int) -> Tensor:
    return torch.rand(shape, generator=generator, dtype=torch.float64, device=generator.device)


def log_uniform(generator: torch.Generator, low: float, high: float, *shape: int) -> Tensor:
    return low * (high / low) ** uniform(generator, *shape)


def by_chance(generator: torch.Generator, chance: float, count: int) -> Tensor:
    return uniform(generator, count, 1) < chance


def complex_normal(generator: torch.Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=generator, dtype=torch.complex64, device=generator.device)
