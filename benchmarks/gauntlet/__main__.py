"""`make model-card`: `wideband` and its C on random set-ups with a real radio's flaws."""

import math
from functools import cache
from statistics import median

from benchmarks.gauntlet.setups import Outcome, draw, score
from benchmarks.measure import card_parser, table
from cecnn import InputError, load
from cecnn.progress import progress_bar


def summary(outcomes: list[Outcome]) -> list[object]:
    over = [outcome.over_ls for outcome in outcomes]
    counts = [sum(value > limit for value in over) for limit in (1, 3)]
    confident = sum(outcome.variance < -6 for outcome in outcomes)
    return [len(over), f"{median(over):+.1f}", f"{max(over):+.1f}", *counts, confident]


def main() -> None:
    parser = card_parser(__doc__)
    parser.add_argument("--setups", type=int, default=1200)
    parser.add_argument(
        "--native", action="store_true", help="the C, on the set-ups that it serves"
    )
    flags, outcomes = parser.parse_args(), []
    model = load(flags.model)
    compiled = cache(model.native)
    for number in progress_bar(range(flags.setups), "set-ups"):
        setup = draw(flags.split, "flaws", number)
        setup = setup._replace(name=f"{number}: {setup.name}")
        try:
            outcomes.append(score(compiled(setup.array) if flags.native else model, setup))
        except Exception as error:
            if not (flags.native and isinstance(error, InputError)):
                outcomes.append(Outcome(f"{setup.name}: {error!r}", math.inf, 0, False))
    header = ["set-ups", "median", "worst", "over 1 dB", "over 3 dB", "variance over 6 dB too low"]
    print(table("The NMSE over that of ls [dB]", header, [summary(outcomes)]))
    for title, order in ("The worst", lambda o: -o.over_ls), ("The most confident", lambda o: o[2]):
        worst = sorted(outcomes, key=order)[:12]
        rows = [(o.name, f"{o.over_ls:+.1f}", f"{o.variance:+.1f}", o.warned) for o in worst]
        print(table(title, ["", "over ls", "variance over error", "warned"], rows))


if __name__ == "__main__":
    main()
