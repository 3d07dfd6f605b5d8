"""Without an extra, the error names the command that installs it."""

import sys

import control
import pytest

import raftoolbox as raf


def test_touchstone(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf", None)
    (tmp_path / "load.s1p").write_text("# GHz S RI R 50\n1 0.5 0\n")
    with pytest.raises(raf.DataError, match=r"pip install 'raftoolbox\[touchstone\]'"):
        raf.read_frequency(tmp_path / "load.s1p")


def test_mosek(monkeypatch):
    monkeypatch.setattr("raftoolbox.certificates.kyp.mosek_licensed", lambda: False)
    with pytest.raises(raf.OptionError, match=r"pip install 'raftoolbox\[mosek\]'"):
        raf.certify_hinf(control.tf(1, [1, 1]), 2, method="lmi", solver="mosek")
