"""NMSE at 64×2 against figures from elsewhere, on fewer samples than docs/estimators.md uses.

"ge" comes from a separate implementation of the paper's equations. The others come from the
authors' code: github.com/tum-msv/mimo-cnn-est at d9053ba.
"""

import pytest
from helpers import cecnn, rows

TOLERANCES = {"genie": 0.03, "ls": 0.03, "ml": 0.03, "fe": 0.05, "omp": 0.07, "ge": 0.07}


@pytest.mark.parametrize(
    ("clusters", "snr", "figures"),
    [
        (3, -5, (0.2737, 3.158, 0.9759, 0.5377, 0.5713, 0.409)),
        (3, 5, (0.0584, 0.3162, 0.142, 0.3143, 0.129, 0.104)),
        (3, 15, (0.009036, 0.03156, 0.02245, 0.131, 0.02005, 0.0173)),
        (1, 5, (0.02763, 0.3161, 0.1131, 0.05414, 0.0595, 0.0289)),
        (10, 5, (0.1164, 0.3158, 0.1906, 0.5026, 0.2783, 0.201)),
    ],
)
def test_baselines(clusters, snr, figures):
    point = f"snr={snr} channel.clusters={clusters} estimators=[{','.join(TOLERANCES)}]"
    cecnn("evaluate samples=1024 hydra.run.dir=r", point)
    for row, figure in zip(rows("r"), figures, strict=True):
        assert abs(row.nmse - figure) <= TOLERANCES[row.estimator] * figure + 2 * row.stderr


def test_universal_is_near_the_bayes_limit_and_not_below_it():
    """The limits come from Metropolis sampling over δ; see docs/universal.md."""
    cecnn("evaluate snr=[-5,5,20] estimators=[universal] samples=8000 hydra.run.dir=r")
    for row, limit in zip(rows("r"), (0.366, 0.0623, 0.00337), strict=True):
        assert 0.98 * limit < row.nmse < 10**0.03 * limit
