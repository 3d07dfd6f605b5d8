"""Files that other people measured and saved, against what is known of them independently."""

import control
import numpy as np
import pandas as pd
import pytest
import scipy.io

import raftoolbox as raf
from raftoolbox.io import read_system
from tests.plants import shared_file

pytestmark = pytest.mark.filterwarnings("error::raftoolbox.DataWarning")

#: The names of an input and an output, the sample time, and how NumPy reads those two columns.
TABLES = {
    "logs/tclab_mimo.txt": ("heater 2", "Temperature 1", 3.003, (2, 3), ",", 1),
    "logs/tclab_step_noheader.csv": ("c2", "c3", 1.0038, (1, 2), ",", 0),
    "logs/labview_force_accel.lvm": ("F", "m_2", 0.000977, (0, 2), None, 22),
    "daisy/exchanger.dat": ("c2", "c3", 1, (1, 2), None, 0),
    "daisy/glassfurnace.dat": ("c4", "c10", 1, (3, 9), None, 0),
    "daisy/heating_system.dat": ("c2", "c3", 2, (1, 2), None, 0),
    "daisy/CD_player_arm.dat": ("c1", "c4", None, (0, 3), None, 0),
    "daisy/dryer.dat": ("c1", "c2", None, (0, 1), None, 0),
    "daisy/robot_arm.dat": ("c1", "c2", None, (0, 1), None, 0),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_agree_with_numpy(name):
    u, y, dt, columns, delimiter, skipped = TABLES[name]
    data = raf.read_data(shared_file(name), inputs=u, outputs=y, dt=None if dt else 0.08)
    expected = np.loadtxt(shared_file(name), delimiter=delimiter, skiprows=skipped, usecols=columns)
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), expected)
    assert data.dt == (dt or 0.08)


@pytest.mark.parametrize(
    ("name", "time", "signal", "columns", "skipped", "dt"),
    [
        ("dcmotor_digilent_output.csv", "Time", "Channel 1", (0, 1), 6, 1.5625e-3),
        ("dcmotor_tektronix.csv", "c4", "c5", (3, 4), 0, 2e-4),
    ],
)
def test_oscilloscopes_with_one_channel(name, time, signal, columns, skipped, dt):
    path = shared_file(f"logs/{name}")
    data = raf.read_data(path, inputs=time, outputs=signal, time=time)
    expected = np.loadtxt(path, delimiter=",", skiprows=skipped, usecols=columns)
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), expected)
    assert data.dt == dt


def test_labview_with_decimal_commas():
    path = shared_file("logs/labview_decimal_comma.lvm")
    data = raf.read_data(path, inputs="Excitation", outputs="Response")
    assert (len(data), data.dt, data.u[0], data.y[0]) == (10, 3.90625e-5, 0.914018, 1.204792)


def test_an_irregular_log_needs_resampling():
    path = shared_file("logs/rcbenchmark_servo_steps.csv")
    with pytest.raises(raf.DataError, match=r"line 3.*backwards.*resample"):
        raf.read_data(path, inputs="Servo 3", outputs="Torque")
    with pytest.warns(raf.DataWarning, match="764 rows are resampled"):
        data = raf.read_data(path, inputs="Servo 3", outputs="Torque", resample=True)
    assert data.dt * len(data) == pytest.approx(4310, rel=0.01)
    assert 999.99 <= data.u.min() < data.u.max() <= 1500.01


def load(name, variable=None):
    return raf.load_mat(shared_file(f"matlab/{name}.mat"), variable=variable)


def test_an_ss_object_equals_the_plain_matrices_beside_it():
    name = "ss_timeseries_windturbine_2020"
    loaded = load(name)
    plain = scipy.io.loadmat(shared_file(f"matlab/{name}.mat"), variable_names=list("ABCD"))
    for key in "ABCD":
        np.testing.assert_array_equal(getattr(loaded["FWT"], key), plain[key])
    assert loaded["FWT"].output_labels == ["Omega (rad/s)", "z (m)"]
    assert loaded["Wind_Data"].shape == (20907, 1)


def test_a_zpk_model_matches_the_frd_that_it_was_fitted_to():
    measured, model = (load("frd_zpk_fditools_2016", f"{key}.Pv") for key in ("frf", "mdl"))
    errors = np.abs(model(1j * measured.omega) / measured.frdata - 1)
    assert np.median(errors) < 0.2


def test_a_discrete_zpk_is_the_tustin_image_of_the_tf_beside_it():
    struct = load("tf_zpk_in_struct_shapeit_2022", "shapeit_data")
    corner = -struct["C_tf"].poles()[0].real
    image = struct["C_tf"].sample(5e-4, "tustin", prewarp_frequency=corner)
    assert struct["C_tf_z"](0.3j) == pytest.approx(image(0.3j), rel=1e-9)


def test_io_delays_shift_the_step_response():
    system = load("tf_tclab_2020", "sys_FDSID")
    step = control.step_response(system[0, 0], 20).outputs
    assert np.flatnonzero(np.abs(step) > 1e-12)[0] == 13
    assert step[13] == pytest.approx(0.004374866538229874)


def test_a_discrete_idtf_has_its_documented_coefficients():
    expected = 0.043796 * 0.5 / (1 - 1.68177 * 0.5 + 0.72470 * 0.25)
    assert load("idtf_tvc_2025", "tf2")(2.0) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "kind", "shape", "dt"),
    [
        ("idfrd_foswec_2020", control.FrequencyResponseData, (1, 2), 0),
        ("idss_tclab_2022", control.StateSpace, (2, 2), 1),
        ("idtf_wavebot_mimo_2019", control.TransferFunction, (3, 3), 0),
        ("ss_hebi_2018", control.StateSpace, (3, 2), 0),
        ("ss_mbse_2017", control.StateSpace, (2, 2), 0.01),
    ],
)
def test_other_systems(name, kind, shape, dt):
    system = read_system(shared_file(f"matlab/{name}.mat"))
    assert (type(system), system.shape, system.dt) == (kind, shape, dt)


@pytest.mark.parametrize("name", ["build", "CDplayer", "iss"])
def test_sparse_benchmarks_give_their_published_magnitudes(name):
    loaded = raf.load_mat(shared_file(f"frf/slicot_{name}.mat"))
    for omega, magnitudes in zip(loaded["w"][::60, 0], loaded["mag"][::60], strict=True):
        response = loaded["sys"](1j * omega, squeeze=False)
        np.testing.assert_allclose(np.abs(response).ravel(order="F"), magnitudes, rtol=1e-6)


def test_iddata():
    data = raf.read_data(shared_file("matlab/iddata_tclab_mimo_2020.mat"))
    struct = load("iddata_tclab_mimo_2020", "Experiment")
    np.testing.assert_array_equal(data.u, np.vstack([struct["H1Signal"], struct["H2Signal"]]).T)
    assert data.output_names == struct["idd"].output_names == ("Temperature 1", "Temperature 2")
    wave = load("iddata_wec_v73_2020", "wave_tank_data")
    assert (len(wave), wave.dt, wave.input_names) == (13334, 0.001, ("Force",))


def test_dspace_and_simulink_structures_agree_with_scipy():
    path = shared_file("matlab/dspace_bldc_v6.mat")
    data = raf.read_data(path, inputs="Switch2", outputs="c2")
    traces = scipy.io.loadmat(path, simplify_cells=True)["cigan"]["Y"]
    np.testing.assert_array_equal([data.u[:, 0], data.y[:, 0]], [t["Data"] for t in traces[:0:-1]])
    assert data.dt == pytest.approx(6 * 0.00012)
    path = shared_file("matlab/structwithtime_2017.mat")
    data = raf.read_data(path, inputs="c1", outputs=["c2", "c3"])
    values = scipy.io.loadmat(path, simplify_cells=True)["out"]["signals"]["values"]
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), values)


def test_timeseries_in_each_kind_of_storage():
    assert load("timeseries_temp_2017", "simout1").index.tolist() == list(range(6717))
    assert load("timeseries_v73_2023", "ans")["ans"].to_dict() == {0: 100, 10: 100}
    streamed = load("simulink_sigstream_v73_2026", "data{1}")
    assert (streamed.shape, streamed.index[-1]) == ((3001, 1), 3.0)
    assert list(load("simulink_sigstream_v73_2026")["data"]) == ["signal1"]


def test_timetables():
    path = shared_file("matlab/timetable_v73.mat")
    data = raf.read_data(path, inputs="data2_1", outputs="data2_2", variable="timetable_multi_col")
    assert (data.dt, data.y[:, 0].tolist()) == (10, [4, 5, 6])
    tables = [value for name, value in raf.load_mat(path).items() if name.startswith("timetable")]
    assert [type(table) for table in tables] == [pd.DataFrame] * 11
