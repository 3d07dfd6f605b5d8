"""--step, --step-time, --between and --exclude."""

import json

import numpy as np
import pytest

import raftoolbox as raf
from raftoolbox.cli import main

T = 1e-3 * (np.arange(300) - 50)
NOISE = 0.02 * np.random.default_rng(0).normal(size=300)
VOLTS = 1 + 4.8 * (1 - np.exp(-np.maximum(T - 0.01, 0) / 0.03)) + NOISE


@pytest.fixture
def log(tmp_path):
    def write(**columns):
        path, table = tmp_path / "log.csv", np.column_stack([*columns.values()])
        np.savetxt(path, table, "%.6f", ",", header=",".join(columns), comments="")
        return str(path)

    return write


def test_both_commands_fit_a_scope_capture(log, capsys):
    path = log(time=T, CH1=VOLTS)
    assert main(["identify", path, "--outputs", "CH1"]) == 2
    assert "--step SIZE" in capsys.readouterr().err
    assert main(["identify", path, "--step", "2", "--json", "--holdout", "0"]) == 0
    out, err = capsys.readouterr()
    model = json.loads(out)["model"]
    assert model["dc_gain"][0][0] == pytest.approx(2.4, rel=0.01) and model["delay"] == 10
    assert "at its time 0, 0.05 after the first sample" in err and "warning" not in err

    assert main(["process", log(time=T[50:], CH1=VOLTS[50:]), "--step", "-2", "--json"]) == 0
    out, err = capsys.readouterr()
    channel = json.loads(out)["model"]["channels"][0][0]
    found = channel["gain"], *channel["lags"], channel["dead_time"]
    assert found == pytest.approx((-2.4, 0.03, 0.01), rel=0.03) and "warning" not in err


@pytest.mark.parametrize(("shift", "cause"), [(100, "no time 0"), (-0.03, "before its time 0")])
def test_without_a_true_zero_the_step_is_where_the_response_begins(log, shift, cause):
    path = log(time=T + shift, CH1=VOLTS)
    with pytest.warns(raf.DataWarning, match=cause):
        assert raf.read_data(path, step=2).u[:, 0] == pytest.approx(2.0 * (np.arange(300) >= 60))
    assert raf.read_data(path, step=2, step_time=0.05).u[:, 0] == pytest.approx(2.0 * (T >= 0))


def test_the_size_replaces_a_constant_input_but_none_that_moves(log):
    path = log(time=T, held=0 * T + 40, valve=T >= 0, CH1=VOLTS)
    assert raf.read_data(path, "held", "CH1", step=10).u == pytest.approx(10)
    with pytest.raises(raf.OptionError, match="their own moves"):
        raf.read_data(path, "valve", "CH1", step=10)
    with pytest.raises(raf.DataError, match="which columns respond"):
        raf.read_data(path, step=10)
    with pytest.raises(raf.OptionError, match="needs the size"):
        raf.read_data(path, "valve", "CH1", step_time=1)


def test_stretches_count_from_the_first_sample(log, capsys):
    y = VOLTS.copy()
    for spoiled in slice(0, 20), slice(100, 130), slice(200, 220), slice(280, 300):
        y[spoiled] += 2
    command = ["process", log(time=T, u=T >= 0, y=y), "--json", "--between", "0.02", "0.28"]
    assert main([*command, "--exclude", "0.1", "0.13", "--exclude", "0.2", "0.22"]) == 0
    out, err = capsys.readouterr()
    fit = json.loads(out)
    assert "keeps samples 20 to 279; --exclude 0.1 0.13 leaves out samples 100 to 129" in err
    assert fit["model"]["dc_gain"][0][0] == pytest.approx(4.8, rel=0.01)
    assert fit["noise_std"][0] == pytest.approx(0.02, rel=0.15)
    assert main([*command, "--exclude", "5", "6"]) == 2
    assert "--exclude 5 6: No sample" in capsys.readouterr().err


def test_a_step_time_is_placed_on_the_axis_of_the_file(log, capsys):
    command = ["process", log(time=T, CH1=VOLTS), "--structure", "P1D", "--step", "2"]
    assert main([*command, "--step-time", "0.05"]) == 0
    assert "0.05 after -0.05 on the file's time axis" in capsys.readouterr().err
