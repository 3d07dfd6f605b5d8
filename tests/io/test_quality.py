import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import raftoolbox as raf
from raftoolbox.io.inspection import describe

N = 40
BAD = (np.arange(N) >= 10) & (np.arange(N) < 14)
U, Y = np.sin(np.arange(N)), 50 + np.cos(np.arange(N))


def frame(**columns):
    return pd.DataFrame({"Time": np.arange(N), "Valve": U, "Temp": Y} | columns)


def read(source, **options):
    return raf.read_data(source, "Valve", "Temp", **options)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Data Quality", "GOOD_LOCAL_OVERRIDE", "Uncertain"),
        ("Status", "OK", "Comm Failure"),
        ("Status", None, "Bad Input"),
        ("Temp.Quality", 192, 24),
        ("Temp_Q", "Good", "Bad"),
        ("TempStatusCode", 0, 0x80000000),
        ("Valid", True, False),
        ("Temp questionable", False, True),
        ("Quality", 1, 3),
    ],
)
def test_outputs_of_bad_quality_are_gaps_and_true_inputs_stay(tmp_path, name, good, bad):
    path = tmp_path / "export.csv"
    marks = [bad if row else good for row in BAD]
    frame(Temp=np.where(BAD, 0, Y), **{name: marks}).to_csv(path, index=False)
    with pytest.warns(raf.DataWarning, match="quality.* in 4 rows, the first at line 12"):
        data = read(path)
    assert np.array_equal(np.isnan(data.y[:, 0]), BAD)
    assert data.u[:, 0] == pytest.approx(U)
    assert "in 4 rows" in describe(path)


@pytest.mark.parametrize(
    "columns",
    [
        {"Status": np.where(BAD, "Manual", "Auto")},
        {"Status": 1 * BAD},
        {"Pump Status": np.where(BAD, "Fault", "OK")},
        {"Quality": 90 + np.arange(N)},
        {"Quality": ["Good"] * N},
        {"Flow": U, "Flow Quality": np.where(BAD, "Bad", "Good")},
    ],
)
def test_other_states_leave_the_signals_alone(columns, recwarn):
    assert read(frame(**columns)).y[:, 0] == pytest.approx(Y) and not recwarn


def test_a_quality_after_each_tag_speaks_of_that_tag_and_text_may_stand_in(tmp_path):
    rows = [
        f"{k},{U[k]},Good," + ("I/O Timeout,Bad" if BAD[k] else f"{Y[k]},Good") + f",{Y[k]},Good"
        for k in range(N)
    ]
    path = tmp_path / "tags.csv"
    path.write_text("\n".join(["Time,Valve,Quality,Temp,Quality,Level,Quality", *rows, ""]))
    for source in (path, pd.read_csv(path)):
        with pytest.warns(raf.DataWarning, match="quality of 'Temp' is bad"):
            data = raf.read_data(source, "Valve", ["Temp", "Level"])
        assert np.isnan(data.y).sum(axis=0).tolist() == [4, 0]


def test_the_fit_does_not_believe_an_input_of_bad_quality():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([0.0, 1.0], 30), 10)
    y = lfilter([0, 0.2], [1, -0.9], u) + 0.01 * rng.normal(size=300)
    bad = (np.arange(300) >= 100) & (np.arange(300) < 160)
    table = {"Time": np.arange(300), "Valve": u * ~bad, "Temp": y}
    with pytest.warns(raf.DataWarning, match="inputs count as unknown"):
        data = read(pd.DataFrame(table | {"Quality": np.where(bad, "Bad", "Good")}))
    step = raf.identify(data.between(5).exclude(0, 3)).model.step(50)
    assert step == pytest.approx(2 * (1 - 0.9 ** np.arange(50)), abs=0.02)


def test_resampling_does_not_smear_a_filler():
    with pytest.warns(raf.DataWarning) as caught:
        data = read(frame(Temp=np.where(BAD, -9999, Y)), resample=True, dt=0.7)
    assert data.y.min() > 48 and any("-9999" in str(w.message) for w in caught)


def test_inspect_names_the_faults_of_each_signal(tmp_path):
    rng = np.random.default_rng(0)
    a, b, c, d = np.sin(np.arange(300) / 9) + 0.05 * rng.normal(size=(4, 300))
    a[7], b[100:150] = -9999, b[99]
    columns = {"a": a, "b": b, "c": np.minimum(c, 0.5), "d": np.repeat(d[::3], 3)}
    clean = {"valve": np.repeat(rng.normal(size=15), 20), "pump": 1 * (c > 0), "e": d.round(1)}
    pd.DataFrame({"Time": np.arange(300)} | columns | clean).to_csv(tmp_path / "log.csv")
    notes = [line for line in describe(tmp_path / "log.csv").split("\n") if "note:" in line]
    starts = ["a reads -9999", "b is frozen", "c is clipped", "d is updated only once in 3 "]
    assert len(notes) == 4
    assert all(start in note for start, note in zip(starts, notes, strict=True))
