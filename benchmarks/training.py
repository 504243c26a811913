"""The simulator, a step of training, and the tests' dense references."""

import torch
from pytorch_optimizer import SOAP
from threadpoolctl import threadpool_limits

from benchmarks import works
from benchmarks.measure import THREADS, microseconds, publish, table
from cecnn.networks import Cascade


def tables() -> list[str]:
    times = {}
    for threads in THREADS:
        torch.set_num_threads(threads)
        cnn, cascade = works.cnn(64, 2), Cascade()
        jobs = {
            "simulator": works.simulator(64, 2),
            "Cholesky sampler": works.cholesky_sampler(64, 2),
            "relu step of 64": works.training_step(
                cnn, torch.optim.Adam(cnn.parameters(), 1e-5), 64
            ),
            "cascade step of 32": works.training_step(
                cascade, SOAP(cascade.parameters(), precondition_frequency=20), 32
            ),
        }
        with threadpool_limits(threads):
            times[threads] = microseconds(jobs | works.dense_references())
    title = "µs per channel, training step or dense estimate at 64×2"
    rows = [(name, *(t[name] for t in times.values())) for name in times[1]]
    return [table(title, ["threads", *times], rows)]


if __name__ == "__main__":
    publish("training", tables)
