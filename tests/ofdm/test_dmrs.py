"""GridPilots.dmrs against the pilots that Sionna's PUSCH transmitter sends."""

import numpy as np
import pytest
from helpers import assert_close

from cecnn import InputError
from cecnn.channels import Grid, GridPilots
from cecnn.ofdm.channels.tr38901 import import_sionna

GRID = Grid(14, 48, 30e3)


def sionnas(type, length, ports, slot, n_id, n_scid, empty_groups=2):
    """The pilots (U, T, K), and their symbols."""
    pusch = import_sionna().nr.PUSCHConfig(num_layers=len(ports), num_antenna_ports=len(ports))
    pusch.carrier.n_size_grid, pusch.carrier.subcarrier_spacing = 4, 30
    pusch.carrier.slot_number, dmrs = slot, pusch.dmrs
    dmrs.config_type, dmrs.length, dmrs.additional_position = type, length, 1
    dmrs.dmrs_port_set, dmrs.n_id, dmrs.n_scid = ports, n_id, n_scid
    dmrs.num_cdm_groups_without_data = empty_groups
    return pusch.dmrs_grid.swapaxes(1, 2), pusch.dmrs_symbol_indices


@pytest.mark.parametrize(
    ("slot", "n_id", "n_scid"), [(0, 1, 0), (7, [3, 1007], 1), (19, [65535, 2], 0)]
)
@pytest.mark.parametrize(
    ("type", "length", "ports", "empty_groups"),
    [
        (1, 1, [0, 1, 2, 3], 2),
        (1, 2, [4, 5, 6, 7], 2),
        (2, 1, [3, 0], 2),
        (2, 1, [1, 2, 4, 5], 3),
        (2, 2, [6, 7, 9, 11], 3),
    ],
)
def test_the_sequence_is_sionnas(type, length, ports, empty_groups, slot, n_id, n_scid):
    sent, symbols = sionnas(type, length, ports, slot, n_id, n_scid, empty_groups)
    keywords = {"slot": slot, "n_id": n_id, "n_scid": n_scid, "ports": ports}
    assert_close(GridPilots.dmrs(GRID, len(ports), symbols, type, **keywords).values, sent, 1e-12)
    later = GridPilots.dmrs(Grid(14, 12), symbols=symbols, type=type, first_block=3, **keywords)
    assert_close(later.values, sent[..., 36:], 1e-12)


def test_the_amplitude_follows_the_groups_without_data():
    sent, symbols = sionnas(1, 1, [0], 0, 5, 0, empty_groups=1)
    assert_close(GridPilots.dmrs(GRID, 1, symbols, n_id=5, amplitude=1).values, sent, 1e-12)


def test_without_keywords_the_sequence_is_the_stand_in():
    comb = GridPilots.comb(GRID, 1, [2, 11], step=2)
    assert np.array_equal(GridPilots.dmrs(GRID, 1, [2, 11]).values, comb.values)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"slot": -1}, "slot is -1"),
        ({"n_id": [1, 2, 3]}, "one identity"),
        ({"n_scid": 2}, "n_scid is 2"),
        ({"ports": [0, 0]}, "one port for each stream"),
        ({"ports": [4]}, "adjacent pairs"),
        ({"amplitude": -1}, "amplitude"),
    ],
)
def test_bad_keywords_are_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        GridPilots.dmrs(GRID, 1, [2, 11], **keywords)


@pytest.mark.parametrize("prefix", ["extended", "normal"])
def test_twelve_symbols_at_60_khz_are_a_slot_with_the_extended_prefix(prefix):
    pusch = import_sionna().nr.PUSCHConfig()
    pusch.carrier.subcarrier_spacing, pusch.carrier.cyclic_prefix = 60, prefix
    pusch.carrier.slot_number, pusch.symbol_allocation = 7, [0, 12]
    told = {"extended_prefix": False} if prefix == "normal" else {}
    pilots = GridPilots.dmrs(Grid(12, 48), 1, pusch.dmrs_symbol_indices, slot=7, n_id=1, **told)
    assert_close(pilots.values, pusch.dmrs_grid.swapaxes(1, 2)[:, :12])
