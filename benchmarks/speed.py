"""`make bench`: writes the tables and figures of docs/performance.md to outputs/bench.

Each part also runs alone, as in `python -m benchmarks.native`.
"""

from benchmarks import estimators, grids, native, realtime, sizes, training
from benchmarks.measure import publish

PARTS = (estimators, native, realtime, grids, training, sizes)

if __name__ == "__main__":
    publish("speed", *(part.tables for part in PARTS))
