"""How long and how fast to train."""

from dataclasses import dataclass

from cecnn.core.errors import one_of, real_number, whole_number

WARM_UP = 0.05


@dataclass(frozen=True)
class Recipe:
    """See docs/training.md for what each field does."""

    epochs: int
    batches: int
    batch_size: int
    learning_rate: float
    style: str = "tuned"
    optimizer: str = "adam"
    penalty: float = 0

    def __post_init__(self) -> None:
        whole_number("recipe.epochs", self.epochs, 0, 10**7)
        whole_number("recipe.batches", self.batches, 1, 10**7)
        whole_number("recipe.batch_size", self.batch_size, 1, 2**16)
        real_number("recipe.learning_rate", self.learning_rate, 0, 10)
        one_of("recipe.style", self.style, ("tuned", "paper"))
        one_of("recipe.optimizer", self.optimizer, ("adam", "soap"))
        real_number("recipe.penalty", self.penalty, 0)

    @property
    def tuned(self) -> bool:
        return self.style == "tuned"

    def rate_factor(self, step: int, steps: int) -> float:
        """One cycle: a short linear rise, then a linear fall to zero. The paper's is constant."""
        if not self.tuned:
            return 1
        return max(0, min(1, (step + 1) / (WARM_UP * steps), (1 - step / steps) / (1 - WARM_UP)))
