"""read_data and load_mat on signals in MAT-files, and on damaged files."""

import struct
import warnings
import zlib

import h5py
import matio
import numpy as np
import pandas as pd
import pytest
import scipy.io

import raftoolbox as raf
from tests.io.matlab import EMPTY, cell, iddata, instance, structs, timeseries

pytestmark = pytest.mark.filterwarnings("error::raftoolbox.DataWarning")
N = 40
RNG = np.random.default_rng(4)
T, U, Y = 0.05 * np.arange(N), RNG.normal(size=(N, 2)), RNG.normal(size=(N, 1))


@pytest.fixture(params=["v6", "v7", "v7.3"])
def save(request, tmp_path):
    def save(**variables):
        version, packed = request.param.replace("6", "7"), request.param != "v6"
        matio.save_to_mat(tmp_path / "file.mat", variables, version=version, do_compression=packed)
        return tmp_path / "file.mat"

    return save


def trace(name, values, raster=1.0):
    return {"Name": "Out1", "Path": f"Model Root/{name}", "Data": values.T, "XIndex": raster}


SIGNALS = structs({"values": U, "label": "<drive>"}, {"values": Y.T[None], "label": "speed"})
FORMS = {
    "u, y, Ts": ({"u": U, "y": Y, "Ts": 0.05, "gain": 3.0, "w": np.ones(7)}, {}),
    "u, y, t in rows": ({"t": T[None], "u": U, "y": Y.T}, {}),
    "a rate": ({"u": U, "y": Y, "Fs": 20.0}, {}),
    "a nested struct": ({"a": {"b": {"u": U, "y": Y}}, "Ts": 0.05}, {}),
    "Ts in the struct above": ({"a": {"b": {"u": U, "y": Y}, "Ts": 0.05}, "Ts": 1.0}, {}),
    "Ts in a struct beside": ({"a": {"Ts": 1.0}, "ab": {"u": U, "y": Y}, "Ts": 0.05}, {}),
    "importdata": (
        {"data": np.column_stack([T, U, Y]), "colheaders": cell("t", "u1", "u2", "y")},
        {},
    ),
    "one of two structs": (
        {"est": {"u": U, "y": Y, "time": T}, "val": {"u": -U, "y": -Y}},
        {"variable": "est"},
    ),
    "full names": (
        {"est": {"u": U, "y": Y, "time": T}, "val": {"u": -U, "y": -Y}},
        {"inputs": "est.u", "outputs": "est.y"},
    ),
    "two structs": (
        {"a": {"volts": U}, "b": {"speed": Y}, "dt": 0.05},
        {"inputs": "volts", "outputs": "speed"},
    ),
    "one matrix": ({"log": np.column_stack([T, U, Y])}, {"inputs": ["c2", "c3"], "outputs": "c4"}),
    "a chosen matrix": (
        {"log": np.hstack([U, Y]), "other": -U, "tout": T},
        {"variable": "log", "inputs": ["log(:,1)", "log2"], "outputs": "c3"},
    ),
    "iddata": ({"z": iddata([U], [Y], [0.05]), "note": "x", "raw": U}, {}),
    "iddata with instants": ({"z": iddata([U], [Y], [EMPTY], SamplingInstants=cell(T))}, {}),
    "two timeseries": ({"u": timeseries(U, T), "y": timeseries(Y.T[None], T)}, {}),
    "simulation output": (
        {
            "out": instance(
                "Simulink.SimulationOutput", Data=structs({"u": timeseries(U, T), "y": Y})
            )
        },
        {},
    ),
    "structure with time": (
        {"scope": {"time": T, "signals": SIGNALS}},
        {"inputs": "drive", "outputs": "Speed"},
    ),
    "timetable": (
        {"tt": pd.DataFrame(np.hstack([U, Y]), pd.to_timedelta(T, "s"), ["u1", "u2", "y"])},
        {},
    ),
    "dspace": (
        {
            "rec": {
                "X": structs({"Name": "slow", "Data": T[::2]}, {"Name": "fast", "Data": T}),
                "Y": structs(
                    trace("Mode", T[::2]),
                    *(trace(n, x, 2.0) for n, x in zip("abc", [*U.T, Y], strict=True)),
                ),
            }
        },
        {"inputs": ["a", "b/Out1"], "outputs": "Y(4)"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_signals_in_every_form(form, save):
    variables, options = FORMS[form]
    data = raf.read_data(save(**variables), **options)
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), np.hstack([U, Y]))
    assert data.dt == 0.05


def test_a_time_column_in_both_u_and_y_is_no_signal(save):
    with pytest.warns(raf.DataWarning, match="taken as the time"):
        data = raf.read_data(save(u=np.column_stack([T, U]), y=np.column_stack([T, Y])))
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), np.hstack([U, Y]))
    assert data.dt == 0.05


PARTS = [U, U[:9]], [Y, Y[:9]]
EXPERIMENTS = {
    "iddata": {"z": iddata(*PARTS, [0.05, 0.05])},
    "cells": {"u": cell(*PARTS[0]), "y": cell(*PARTS[1]), "Ts": 0.05},
    "struct array": {"runs": structs({"u": U, "y": Y}, {"u": U[:9], "y": Y[:9]}), "Ts": 0.05},
    "cell of iddata": {"z": cell(iddata([U], [Y], [0.05]), iddata([U[:9]], [Y[:9]], [0.05]))},
}


@pytest.mark.parametrize("form", EXPERIMENTS)
def test_several_experiments_are_a_list(form, save):
    first, second = raf.read_data(save(**EXPERIMENTS[form]))
    np.testing.assert_array_equal(second.y, Y[:9])
    assert (len(first), second.dt, second.input_names) == (N, 0.05, ("u1", "u2"))


def test_iddata_keeps_names_and_reports_what_it_cannot(save):
    value = iddata([U], [Y], [2.0], InputName=cell("a", "b"), TimeUnit="minutes")
    with pytest.warns(raf.DataWarning, match="dt is in minutes"):
        data = raf.load_mat(save(z=value))["z"]
    assert (data.dt, data.input_names, data.output_names) == (2, ("a", "b"), ("y1",))
    with pytest.raises(raf.DataError, match="frequency domain"):
        raf.read_data(save(z=iddata([U], [Y], [1.0], Domain="Frequency")))


def test_signals_without_roles_load_as_data_frames(save):
    loaded = raf.load_mat(save(x=timeseries(U, T), z=iddata([EMPTY], [Y], [0.05])))
    np.testing.assert_array_equal(loaded["z"].index, T)
    assert raf.read_data(loaded["x"], inputs="x1", outputs="x2").dt == 0.05


def test_signals_of_different_rates_need_resampling(save):
    path = save(u=timeseries(U[::4, :1], T[::4]), y=timeseries(Y, T))
    with pytest.raises(raf.DataError, match="resample=True"):
        raf.read_data(path)
    with pytest.warns(raf.DataWarning, match="resampled"):
        data = raf.read_data(path, resample=True)
    np.testing.assert_allclose(data.u[:, 0], np.repeat(U[::4, 0], 4), atol=1e-12)


def test_a_wide_matrix_is_turned_with_a_warning(save):
    with pytest.warns(raf.DataWarning, match="rows is taken as a signal"):
        np.testing.assert_array_equal(raf.read_data(save(u=U.T, y=Y, Ts=1.0)).u, U)


AMBIGUOUS = {
    r"several records.*In est.*In val": {
        "est": iddata([U], [Y], [1]),
        "val": iddata([U], [Y], [1]),
    },
    r"inputs=.*'volts1', 'volts2'": {"volts": U, "speed": Y},
    r"'u1' has 40, 'y' has 39": {"u": U, "y": Y[1:]},
    "complex": {"u": U, "y": 1j * Y},
    "holds no signals": {"gain": 1.0},
}


@pytest.mark.parametrize("cause", AMBIGUOUS)
def test_refusals_name_the_cause(cause, save):
    with pytest.raises(raf.DataError, match=cause):
        raf.read_data(save(**AMBIGUOUS[cause]))


def test_plain_values_and_paths_into_them(save):
    runs = structs({"x": np.int16(3)}, {"x": cell("a", {"deep": U})})
    path = save(s={"runs": runs, "flag": True}, grid=cell(1.0, 2.0, 3.0, 4.0).reshape(2, 2))
    loaded = raf.load_mat(path)
    assert loaded["grid"] == [[1, 2], [3, 4]]
    assert (loaded["s"]["runs"][0], loaded["s"]["flag"]) == ({"x": 3.0}, True)
    np.testing.assert_array_equal(raf.load_mat(path, variable="s.runs(2).x{2}.deep"), U)
    for variable, message in {
        "gird": "no variable 'gird'. Did you mean 'grid'",
        "s.run": "s has no field 'run'",
        "s.runs(3)": "2 element",
        "s.runs.x": r"s\.runs\(1\)\.x",
    }.items():
        with pytest.raises(raf.DataError, match=message):
            raf.load_mat(path, variable=variable)


def test_an_unknown_object_blocks_nothing_else(save):
    path = save(u=U, y=Y, Ts=1.0, s={"c": instance("pid", Kp=1.0), "k": 2.0})
    with pytest.warns(raf.DataWarning, match=r"s\.c is an object of class pid"):
        assert raf.load_mat(path)["s"] == {"k": 2}
    assert len(raf.read_data(path)) == N


def test_a_corrupt_variable_blocks_nothing_else(tmp_path):
    path = tmp_path / "file.mat"
    matio.save_to_mat(path, {"bad": U, "u": timeseries(U, T), "y": Y}, version="v7")
    content = bytearray(path.read_bytes())
    content[500] ^= 1
    path.write_bytes(content)
    with pytest.warns(raf.DataWarning, match="bad is corrupt"):
        assert list(raf.load_mat(path)) == ["u", "y"]
    with pytest.raises(raf.DataError, match="bad is corrupt"):
        raf.load_mat(path, variable="bad")
    np.testing.assert_array_equal(raf.read_data(path).u, U)


def test_a_cut_file_is_refused(save):
    path = save(z=timeseries(U, T), u=U, y=Y)
    content = path.read_bytes()
    for length in (3, 60, 128, 131, 200, len(content) // 2, len(content) - 9):
        path.write_bytes(content[:length])
        for reader in (raf.load_mat, raf.read_data):
            with pytest.raises(raf.DataError):
                reader(path)


def test_damage_to_a_file_without_checksums_never_crashes(tmp_path):
    path = tmp_path / "file.mat"
    scipy.io.savemat(path, {"s": {"u": U[:3], "c": cell("a", 1j)}, "e": scipy.sparse.eye(2)})
    content, refused = path.read_bytes(), 0
    for place in range(128, len(content), 4):
        path.write_bytes(content[:place] + b"\x0e" + content[place + 1 :])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                raf.load_mat(path)
            except raf.DataError:
                refused += 1
        refused += len(caught)
    assert refused > 50


def test_a_broken_heap_in_version_73_is_refused(tmp_path):
    matio.save_to_mat(tmp_path / "file.mat", {"s": {"u": U}})
    content = bytearray((tmp_path / "file.mat").read_bytes())
    first = content.index(b"GCOL") + 16
    content[first : first + 16] = bytes(16)
    (tmp_path / "file.mat").write_bytes(content)
    with pytest.raises(raf.DataError, match="corrupt"):
        raf.load_mat(tmp_path / "file.mat")


def test_what_would_unpack_beyond_the_limit_is_refused_unread(tmp_path):
    path = tmp_path / "file.mat"
    scipy.io.savemat(path, {})
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(1000))
    path.write_bytes(path.read_bytes() + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(raf.DataError, match="limit is 4,000,000,000"):
        raf.load_mat(path)
    matio.save_to_mat(path, {"u": U})
    with h5py.File(path, "r+") as file:
        file.create_dataset("huge", (10**6, 10**6), float, chunks=(10, 10))
    with pytest.raises(raf.DataError, match="limit is 4,000,000,000"):
        raf.load_mat(path)


def test_links_to_other_files_are_not_followed(tmp_path):
    for name in ("file.mat", "other.mat"):
        matio.save_to_mat(tmp_path / name, {"u": U})
    with h5py.File(tmp_path / "file.mat", "r+") as file:
        file["y"] = h5py.ExternalLink("other.mat", "u")
    with pytest.raises(raf.DataError, match="other files"):
        raf.load_mat(tmp_path / "file.mat")
