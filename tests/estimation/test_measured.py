"""The six measured records, fitted on their first half with defaults and scored on the second."""

import numpy as np
import pytest

import raftoolbox as raf
from tests.plants import respond, shared_file

# Input columns, output columns, and the least fit: 5 points below the best automatic peer.
RECORDS = {
    "dryer": ([0], [1], 85.0),
    "robot_arm": ([0], [1], 94.0),
    "exchanger": ([1], [2], 43.9),
    "heating_system": ([1], [2], 77.3),
    "CD_player_arm": ([0, 1], [2, 3], 67.3),
    "glassfurnace": ([1, 2, 3], [4, 5, 6, 7, 8, 9], 46.0),
}


@pytest.mark.filterwarnings("ignore::raftoolbox.RAFWarning")
@pytest.mark.parametrize("name", RECORDS)
def test_held_out_fit(name):
    inputs, outputs, least = RECORDS[name]
    table = np.loadtxt(shared_file(f"daisy/{name}.dat"))
    u, y, half = table[:, inputs], table[:, outputs], len(table) // 2
    system = raf.identify(raf.TimeData(u[:half], y[:half])).model.to_ss()
    starts = [respond(system, 0 * u, x0) for x0 in np.eye(system.nstates)]
    columns = np.stack(starts + [0 * y + row for row in np.eye(len(outputs))], axis=2)
    error = y - respond(system, u)
    error -= columns @ np.linalg.lstsq(np.vstack(columns[:half]), error[:half].ravel())[0]
    spread = np.linalg.norm(y[half:] - y[half:].mean(axis=0), axis=0)
    assert np.mean(100 * (1 - np.linalg.norm(error[half:], axis=0) / spread)) >= least
