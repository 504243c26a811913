"""Whether another geometry of the array gives better estimates than the one that was given.

With added noise n as strong as the recording's, y + n and y − n have independent noise. So an
estimate from the first is scored on the second, where geometries differ as their true errors do.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from cecnn.core.seeds import complex_normal, seeded
from cecnn.core.tensors import squared
from cecnn.evaluation.results import decibels
from cecnn.inspection.capture import Capture
from cecnn.inspection.intervals import by_unit
from cecnn.ofdm.grid import Panel

# The least gain in dB, beyond chance. A true geometry can lose a little to another, such as where
# its polarisations happen to be alike, so it takes more to contradict the user.
HINT, FINDING = 0.1, 0.5
DEVIATIONS = 2.5  # as the best of about ten geometries is picked


class Order(NamedTuple):
    array: Panel
    interleaved: bool  # whether the groups run fastest along the antenna axis

    def __str__(self) -> str:
        flag = "--array {},{},{}".format(*self.array)
        reorder = f"; but first reorder them, as their {self.array.groups} groups now alternate"
        return f"{flag} lowers the estimation error on these samples{reorder * self.interleaved}"


def better_order(capture: Capture) -> Order | None:
    antennas = capture.y.shape[1]
    given = Order(capture.array or Panel(antennas, 1, 1), False)
    if not (others := [order for order in _orders(given.array) if order != given]):
        return None
    trial = capture.trial
    floor, used = trial.found.noise_var.view(-1, 1, 1, 1), trial.pilots.used
    added = floor.sqrt() * complex_normal(seeded("order"), *trial.y.shape)

    def errors(order: Order) -> tuple[Tensor, float]:
        """By unit, with the noise of y − n; and the variance that the estimate claims."""
        shown, hidden = (_reordered(y, order) for y in (trial.y + added, trial.y - added))
        variant = replace(trial, y=shown, noise_var=2 * floor, array=order.array)
        h, variance = variant.call(trial.judge.estimate, return_variance=True)
        error = (squared(trial.pilots.transmit(h) - hidden) / floor).where(used, 0).mean(1)
        claimed = (variance * squared(trial.pilots.values)).sum(2) / floor
        return by_unit(error.sum(1), used.sum(0)), float(claimed[..., used].mean())

    usual = errors(given)[0]
    order, (units, variance) = min(((o, errors(o)) for o in others), key=lambda o: o[1][0].mean())
    gains = (usual - units) / variance
    sure = float(gains.mean() - DEVIATIONS * gains.std() / len(gains) ** 0.5)
    return order if decibels(1 + max(0, sure)) > (FINDING if capture.array else HINT) else None


def _orders(given: Panel) -> Iterator[Order]:
    """All with one or two groups, or as many as were given."""
    for groups in sorted({1, 2, given.groups}):
        size, spare = divmod(given.antennas, groups)
        for rows in (n for n in range(1, size) if not spare and size % n == 0):
            for interleaved in (False, True)[: min(groups, 2)]:
                yield Order(Panel(groups, rows, size // rows), interleaved)


def _reordered(y: Tensor, order: Order) -> Tensor:
    if not order.interleaved:
        return y
    return y.unflatten(1, (-1, order.array.groups)).transpose(1, 2).flatten(1, 2)
