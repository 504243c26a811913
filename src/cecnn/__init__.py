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


def load(model: str | PathLike[str], *, trust_code: bool = False) -> "Network":
    """The pretrained "universal", or the model in a run folder or a checkpoint file.

    A user's own network opens only with `trust_code`, which imports the module that the file names.
    """
    from cecnn.storage.checkpoint import load_network  # torch takes a second to import

    return load_network(model, trust_code)
