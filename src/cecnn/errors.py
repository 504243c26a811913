"""The error and the warning, as `cecnn` itself also offers them."""

from cecnn.core.errors import EstimateWarning, InputError

__all__ = ["EstimateWarning", "InputError"]
