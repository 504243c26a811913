"""How time and memory are measured, and how tables are written."""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import torch

# What to run, and how many samples one run handles.
Work = tuple[Callable[[], object], int]

ROUNDS, SECONDS_PER_ROUND = 7, 0.05
FOLDER = Path("outputs/bench")
THREADS = sorted({1, os.cpu_count() or 1})


def microseconds(works: Mapping[str, Work]) -> dict[str, float]:
    """The best time per sample. The works take turns, so a busy spell hits all of them."""
    best = dict.fromkeys(works, float("inf"))
    for round_ in range(ROUNDS):
        for name, (run, samples) in works.items():
            if round_ > 1 and best[name] * samples > 1e6:
                continue  # a run of over a second averages the noise by itself
            deadline = time.perf_counter() + SECONDS_PER_ROUND
            while (start := time.perf_counter()) < deadline:
                run()
                best[name] = min(best[name], 1e6 * (time.perf_counter() - start) / samples)
    return best


def in_fresh_process(build: Callable[..., Work], *arguments: object) -> tuple[float, float]:
    """Seconds, and MB added to the peak resident memory, by one run of build(*arguments)."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.works"])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_run_once, build, arguments).result()


def _run_once(build: Callable[..., Work], arguments: tuple[object, ...]) -> tuple[float, float]:
    torch.set_num_threads(1)
    run, _ = build(*arguments)
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    run()
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.perf_counter() - start, growth / (2**20 if sys.platform == "darwin" else 2**10)


def publish(name: str, *parts: Callable[[], list[str]]) -> None:
    """Runs the parts, each of which returns tables, and writes those to `name`.md."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    machine = f"{platform.platform(terse=True)}, {os.cpu_count()} cores, torch {torch.__version__}"
    sections = [f"{machine}\n"]
    for part in parts:
        torch.set_num_threads(1)
        sections += part()
    (FOLDER / f"{name}.md").write_text("\n".join(sections), "utf-8")
    print("\n".join(sections), f"\nTables and figures: {FOLDER}")


def table(title: str, header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(map(_cell, cells)) + " |"

    header = list(header)
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join([f"### {title}", "", line(header), line(rule), *map(line, rows), ""])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):,.10g}"
    return "" if value is None else str(value)


def card_parser(description: str | None) -> argparse.ArgumentParser:
    """The flags that the tables of `wideband` share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--model", default="wideband")
    parser.add_argument("--split", default="test", help="val tries out changes on other samples")
    return parser
