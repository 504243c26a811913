import argparse
from pathlib import Path

from benchmarks.leaderboard import published, report
from benchmarks.leaderboard.simulate import ESTIMATORS, Simulation
from cecnn.core.atomic import write_text

QUICK_SLOTS, FIT_SLOTS = 6, 250


def main() -> None:
    parser = argparse.ArgumentParser("make leaderboard ARGS=", description=report.NOTICE)
    add = parser.add_argument
    add("--quick", action="store_true", help=f"{QUICK_SLOTS} slots, and a rough fit of the LMMSE")
    add("--slots", type=int, help=f"at least 2 (default: {published.SLOTS})")
    add("--seed", type=int, default=0, help="keep 0 for the final figures, and choose on others")
    add("--model", default="wideband", help="a run folder or checkpoint to score in its place")
    add("--only", nargs="+", choices=ESTIMATORS, default=ESTIMATORS, help="to share out the work")
    add("-o", "--output", type=Path, default=Path("outputs/leaderboard"))
    flags = parser.parse_args()
    slots = flags.slots or (QUICK_SLOTS if flags.quick else published.SLOTS)
    if slots < 2:
        parser.error("--slots must be at least 2, for a confidence interval.")

    fit_slots = 2 * QUICK_SLOTS if flags.quick else FIT_SLOTS
    records = Simulation(flags.output, flags.seed, flags.model, fit_slots).run(slots, flags.only)
    text = "\n".join([f"{report.NOTICE} {slots} slots; 95% intervals.\n", *report.tables(records)])
    write_text(flags.output / "leaderboard.md", text)
    report.draw(records, flags.output / "leaderboard.png")
    print(f"{text}\nTables and figure: {flags.output}")


if __name__ == "__main__":
    main()
