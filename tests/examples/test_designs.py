"""The examples assert their own conclusions."""

import numpy as np
from scipy.io import loadmat

from examples import passive_structure, robust_design


def test_robust_design(tmp_path):
    assert robust_design.main(tmp_path).margin > 2
    saved = loadmat(tmp_path / "controller.mat")
    assert saved["Ts"].item() == robust_design.DT
    assert abs(np.linalg.eigvals(saved["A"])).max() > 0.999  # it all but integrates


def test_passive_structure():
    verdicts = passive_structure.main()
    assert [verdict.holds for verdict in verdicts.values()] == [False, True, True]
