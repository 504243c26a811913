"""Time and memory against the size of the array, and against the number of samples."""

from benchmarks import plots, works
from benchmarks.measure import FOLDER, in_fresh_process, microseconds, publish, table

SIZES = (16, 32, 64, 128, 256, 512, 1024)
TIMED = ("floor", "ml", "relu", "relu, C", "universal", "universal, C", "genie", "simulator")


def tables() -> list[str]:
    sweep = {name: microseconds({bs: works.at_size(name, bs) for bs in SIZES}) for name in TIMED}
    plots.time_against_size(sweep, FOLDER / "time_against_size.png")
    memory = [
        (name, *(round(in_fresh_process(works.on_noise, name, bs)[1]) for bs in SIZES))
        for name in ("ml", "relu", "universal")
    ]
    evaluations = [(f"{n:,}", *in_fresh_process(works.evaluation, n)) for n in (10_240, 102_400)]
    return [
        table(
            "µs per sample against S", ["S", *SIZES], [(n, *t.values()) for n, t in sweep.items()]
        ),
        table("Peak MB added by one batch", ["S", *SIZES], memory),
        table("An evaluation at 64×2", ["samples", "seconds", "peak MB added"], evaluations),
    ]


if __name__ == "__main__":
    publish("sizes", tables)
