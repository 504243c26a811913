"""`make bench`: writes the tables and figures of docs/performance.md to outputs/bench.

Each part also runs alone, as in `python -m benchmarks.native`.
"""

from benchmarks import estimators, native, sizes, training
from benchmarks.measure import publish

PARTS = (estimators, native, training, sizes)

if __name__ == "__main__":
    publish("speed", *(part.tables for part in PARTS))
