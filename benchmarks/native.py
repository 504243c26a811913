"""The C code, called from C and through `native`, beside the floor."""

import torch

from benchmarks import works
from benchmarks.measure import THREADS, microseconds, publish, table
from cecnn import load

ARRAYS = ((64, 2), (64, 16), (1024, 2))


def times_at(bs: int, ms: int) -> dict[str, float]:
    jobs, batches = {"floor": works.floor(bs, ms)}, {}
    for name, network in {"relu": works.cnn(bs, ms), "universal": load("universal")}.items():
        fast = network.native(bs=bs, ms=ms)
        jobs[f"{name}, one call from C"] = works.from_c(network, bs, ms)
        jobs[f"{name}, one call through `native`"] = works.estimating(fast, bs, ms, 1)
        batch = f"{name}, batch 256 through `native`"
        jobs[batch] = batches[batch] = works.estimating(fast, bs, ms, 256)
    times = microseconds(jobs)
    for threads in THREADS[1:]:
        torch.set_num_threads(threads)
        times |= {f"{name}, {threads} threads": t for name, t in microseconds(batches).items()}
        torch.set_num_threads(1)
    return times


def tables() -> list[str]:
    times = [times_at(bs, ms) for bs, ms in ARRAYS]
    header = [cell for bs, ms in ARRAYS for cell in (f"µs at {bs}×{ms}", "× floor")]
    rows = [
        (name, *(cell for t in times for cell in (t[name], t[name] / t["floor"])))
        for name in times[0]
    ]
    return [table("An estimate in C", ["", *header], rows)]


if __name__ == "__main__":
    publish("native", tables)
