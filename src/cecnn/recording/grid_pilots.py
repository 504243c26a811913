"""Pilots on a grid: whether all samples share them, or each has its own."""

import itertools
from contextlib import suppress

import numpy as np

from cecnn.channels import GridPilots
from cecnn.core.errors import InputError, warn
from cecnn.ofdm.grid import MAX_STREAMS
from cecnn.ofdm.subcarriers import coherence
from cecnn.recording.companion import Companion, Match, readings, settled, with_streams
from cecnn.storage.layout import Layout
from cecnn.storage.pilot_file import CLEAR_LEAD, as_grid_pilots
from cecnn.storage.selection import first_samples
from cecnn.storage.variable import Variable

COMPARED_SAMPLES = 8
REMEDY = "To leave no doubt, save them as samples × U × T × K, with 1 for samples if all share them"


def grid_pilots(stored: Variable, y: Variable, layout: Layout) -> GridPilots | Companion:
    """With as many streams as samples, both may fit. Then an axis for each settles it, or Y."""
    shape = layout.grid_shape or (1, 1)

    def shared() -> GridPilots:
        samples = first_samples(y, layout).reshape(-1, layout.bs, *shape)
        return as_grid_pilots(stored, layout, samples)

    found = readings(stored, layout, with_streams(layout, None))
    explicit = bool(found) and found[0].match <= Match.LIKE_PYTHON
    explicit &= len(stored.shape) > 3 or stored.cell_axes > 0  # three axes may be U×T×K
    if not explicit:
        found = [one for one in found if one.length("sample") == layout.length("sample")]
    if not found or not found[0].by_sample:
        return shared()
    own = settled(found, REMEDY)
    may_hold_parts = stored.dtype.kind in "if" and 2 in stored.shape
    if own.length("sample") <= MAX_STREAMS and (may_hold_parts or not explicit):
        with suppress(InputError):
            return _likelier(own, shared(), y, explicit)
    return own


def _likelier(
    own: Companion, shared: GridPilots, y: Variable, explicit: bool
) -> GridPilots | Companion:
    """Y is smooth once the right pilots are undone."""
    regular = all(lattice.elements is None for lattice in shared.lattices)
    layout, scores = own.beside, []
    for index in itertools.islice(layout.pieces(1), COMPARED_SAMPLES):
        seen = layout.to_matrices(y.read(index)).reshape(1, layout.bs, *shared.grid_shape)
        sent = own.read(index)[0, :, 0], shared.values.numpy()
        scores.append([coherence(seen, values) for values in sent])
    as_own, as_shared = np.mean(scores, 0)
    if explicit:
        is_own = sure = as_shared < as_own + CLEAR_LEAD
    else:
        is_own = as_own > as_shared + CLEAR_LEAD or not regular
        sure = as_own > as_shared + CLEAR_LEAD if is_own else as_shared > CLEAR_LEAD
    if not sure:
        both = ["each sample's own", f"{shared.ms} shared stream{'s' * (shared.ms > 1)}"]
        taken, other = both if is_own else both[::-1]
        warn(
            f"{own.variable.path}: the pilots {own.variable} are read as {taken}, but would also "
            f"fit as {other}. {REMEDY}."
        )
    return own if is_own else shared
