"""Low-complexity MIMO channel estimation.

estimator = cecnn.load("universal")
H_hat = estimator.estimate(Y, noise_var)  # (..., S, N) -> (..., S, U)
"""

from os import PathLike
from typing import TYPE_CHECKING

from cecnn.errors import EstimateWarning, InputError

if TYPE_CHECKING:
    from cecnn.networks import Network

__all__ = ["EstimateWarning", "InputError", "load"]
__version__ = "0.1.0"


def load(model: str | PathLike[str]) -> "Network":
    """The pretrained "universal", or the model in a run folder or a checkpoint file."""
    from cecnn.storage.checkpoint import load_network  # torch takes a second to import

    return load_network(model)
