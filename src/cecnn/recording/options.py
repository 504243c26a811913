"""The flags that say how to estimate a recording, and the estimator that they name."""

from typing import Any, NamedTuple

from cecnn import load
from cecnn.core.errors import warn
from cecnn.narrowband.custom_network import Custom


class Options(NamedTuple):
    """The flags that say how to estimate."""

    model: str | None = None
    trust_code: bool = False
    native: bool = False
    measurements: bool = False


def named_model(options: Options) -> Any:
    network = load(options.model, trust_code=options.trust_code) if options.model else None
    if options.trust_code and not isinstance(network, Custom):
        warn("--trust-code has no effect: the model names no code of yours. Leave it out.")
    return network
