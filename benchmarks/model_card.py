"""`make model-card`: the tables of docs/universal.md, on test samples (seed 0)."""

import sys
import warnings

import torch

from benchmarks.measure import table
from cecnn import EstimateWarning, load
from cecnn.channels import Channels, ChannelSource, Pilots, SpatialChannelModel
from cecnn.core.seeds import complex_normal
from cecnn.estimators import Bayes, Estimator, Genie, LeastSquares, Observation
from cecnn.evaluation.results import decibels
from cecnn.evaluation.scenario import Scenario
from cecnn.evaluation.scores import compare

SNRS = range(-15, 21, 5)
# NMSE by SNR, at 3 clusters. docs/universal.md names the sources.
DIFFUSION = dict(
    zip(SNRS, (0.957, 0.73, 0.366, 0.158, 0.0671, 0.0266, 0.0102, 0.0038), strict=True)
)
VAE = {-5: 0.464, 5: 0.0861, 15: 0.0128}

# To try out other weights without touching the test samples: model_card MODEL SPLIT
MODEL, SPLIT = sys.argv[1:] or ("universal", "test")
UNIVERSAL = load(MODEL)


class Uncorrelated(ChannelSource):
    def __init__(self, bs: int, ms: int) -> None:
        self.bs, self.ms = bs, ms

    def draw(self, count: int, generator: torch.Generator) -> Channels:
        return Channels.of_independent_streams(complex_normal(generator, count, self.bs, self.ms))


class Misinformed(Estimator):
    """`universal`, told `factor` times the true noise variance, or nothing."""

    chunk_entries = 2**19  # a whole block, because `universal` pools the samples of a call

    def __init__(self, factor: float | None) -> None:
        self.factor = factor

    def compute(self, observation: Observation) -> torch.Tensor:
        noise_var = None if self.factor is None else self.factor * observation.noise_var
        return UNIVERSAL.estimate(observation.y, noise_var, observation.pilots)


class OneByOne(Estimator):
    """`universal` as a single sample, ONNX and C get it: without the evidence of a batch."""

    def compute(self, observation: Observation) -> torch.Tensor:
        return UNIVERSAL.compute(observation)


def nmse(source: ChannelSource, snr: float, count: int, **rivals: Estimator) -> list[float]:
    """That of `universal`, then those of the rivals on the same samples."""
    pilots = Pilots.dft(source.ms)
    blocks = Scenario(source, pilots).samples(SPLIT, count, snr, 0)
    return [score.nmse for score in compare({"": UNIVERSAL, **rivals}, blocks, pilots).values()]


def gap(ours: float, theirs: float) -> str:
    return f"{decibels(ours / theirs):+.2f}"


def against(name: str, bs: int, ms: int, theirs: dict[int, float], count: int) -> str:
    ours = [nmse(SpatialChannelModel(bs, ms), snr, count)[0] for snr in theirs]
    rows = [
        ("universal", *ours),
        (name, *theirs.values()),
        ("dB", *map(gap, ours, theirs.values())),
    ]
    return table(f"{bs}×{ms}, {count:,} samples", ["SNR [dB]", *theirs], rows)


def main() -> None:
    warnings.simplefilter("ignore", EstimateWarning)  # the tables measure what it warns of
    paper = SpatialChannelModel(64, 2)
    limits = {snr: nmse(paper, snr, 20_000, bayes=Bayes().fit(paper))[1] for snr in SNRS}
    print(against("Bayes limit", 64, 2, limits, 20_000))
    print(against("diffusion", 64, 16, DIFFUSION, 4000))
    print(against("VAE", 32, 4, VAE, 10_000))

    for title, sizes in (
        (
            "Arrays left out of training",
            [(32, 3), (40, 6), (48, 2), (96, 4), (100, 1), (192, 2), (256, 4)],
        ),
        (
            "Small arrays left out of training",
            [(33, 1), (48, 1), (72, 1), (33, 2), (36, 2), (40, 2)],
        ),
        ("Tiny and huge arrays", [(4, 1), (4, 2), (5, 3), (8, 2), (16, 1), (512, 2), (1024, 1)]),
    ):
        scores = [nmse(SpatialChannelModel(*size), 5, 2000, genie=Genie()) for size in sizes]
        rows = [
            ("universal", *(s[0] for s in scores)),
            ("dB over genie", *(gap(*s) for s in scores)),
        ]
        print(table(f"{title}, 5 dB", ["S×U", *("{}×{}".format(*size) for size in sizes)], rows))

    wrong = {
        "estimated": Misinformed(None),
        "3 dB low": Misinformed(0.5),
        "3 dB high": Misinformed(2),
    }
    scores = [nmse(paper, snr, 4000, **wrong) for snr in SNRS]
    rows = [(name, *(gap(s[n], s[0]) for s in scores)) for n, name in enumerate(wrong, 1)]
    print(table("dB lost to a wrong noise variance, 64×2", ["SNR [dB]", *SNRS], rows))

    snrs, rows = (-5, 0, 10, 20, 30), []
    for size in ((8, 2), (12, 2), (16, 1), (16, 2), (16, 4), (24, 2), (32, 2)):
        blind = {"ls": LeastSquares(), "blind": Misinformed(None)}
        scores = [nmse(SpatialChannelModel(*size), snr, 1000, **blind) for snr in snrs]
        rows.append(("{}×{}".format(*size), *(gap(s[2], s[1]) for s in scores)))
    print(table("dB over ls with an unknown noise variance", ["SNR [dB]", *snrs], rows))

    snrs = (-30, -25, -20, -15)
    scores = [nmse(paper, snr, 4096, alone=OneByOne()) for snr in snrs]
    rows = [(name, *(s[n] for s in scores)) for n, name in enumerate(("in batches", "one by one"))]
    print(table("Very low SNRs, 64×2", ["SNR [dB]", *snrs], rows))

    snrs = (25, 30, 35, 40, 50)
    scores = [nmse(paper, snr, 2000, genie=Genie(), ls=LeastSquares()) for snr in snrs]
    rows = [
        (f"dB over {n}", *(gap(s[0], s[i]) for s in scores)) for i, n in ((1, "genie"), (2, "ls"))
    ]
    print(table("Very high SNRs, 64×2", ["SNR [dB]", *snrs], rows))

    snrs, rows = (-10, 0, 5, 10, 15, 20, 30, 40), []
    for size in ((4, 1), (8, 2), (32, 4), (64, 2), (64, 16), (256, 1)):
        count = 2**18 // (size[0] * size[1])
        gaps = (gap(*nmse(Uncorrelated(*size), snr, count, ls=LeastSquares())) for snr in snrs)
        rows.append(("{}×{}".format(*size), *gaps))
    print(table("dB over ls on uncorrelated channels", ["SNR [dB]", *snrs], rows))


if __name__ == "__main__":
    main()
