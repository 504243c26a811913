"""Low-complexity MIMO channel estimation.

estimator = cecnn.load("universal")
H_hat = estimator.estimate(Y, noise_var)  # (..., S, N) -> (..., S, U)

estimator = cecnn.load("wideband")
H_hat = estimator.estimate(Y, noise_var, pilots, array=(2, 4, 8))  # Y is (..., S, T, K)
"""

from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, overload

from cecnn.core.errors import EstimateWarning, InputError

if TYPE_CHECKING:
    from cecnn.networks import Network, Wideband

__all__ = ["EstimateWarning", "InputError", "load"]
__version__ = "0.1.0"


@overload
def load(model: Literal["universal"], *, trust_code: bool = False) -> "Network": ...
@overload
def load(
    model: Literal["wideband", "wideband-fast"], *, trust_code: bool = False
) -> "Wideband": ...
@overload
def load(model: str | PathLike[str], *, trust_code: bool = False) -> Any: ...
def load(model: str | PathLike[str], *, trust_code: bool = False) -> Any:
    """The pretrained "universal", "wideband" or "wideband-fast", or a run folder or a checkpoint.

    A user's own network opens only with `trust_code`, which imports the module that the file names.
    """
    from cecnn.storage.checkpoint import load_network  # torch takes a second to import

    return load_network(model, trust_code)
