"""raf inspect."""

import matio
import numpy as np
import pandas as pd
import pytest

import raftoolbox as raf
from raftoolbox.cli import main
from tests.io.matlab import iddata, instance, lti
from tests.plants import shared_file


@pytest.fixture
def inspect(capsys):
    def run(*arguments):
        assert main(["inspect", *map(str, arguments)]) == 0
        return " ".join(capsys.readouterr().out.split())

    return run


def test_a_table_shows_its_form_columns_and_what_would_be_mended(inspect, tmp_path):
    rows = "".join(f"{k},5;{k % 3};ok\n" for k in range(30) if k != 7)
    (tmp_path / "log.csv").write_text(f"Rig 3\nZeit;Heat (W);Note\n{rows}")
    report = inspect(tmp_path / "log.csv")
    assert "semicolons, decimal comma, data from line 3; 29 rows, dt=1 " in report
    assert "c1 Zeit time 0.5 to 29.5 c2 Heat (W) 0 to 2 c3 Note text" in report
    assert "1 gap(s) in time" in report


def test_a_workbook_shows_every_sheet(inspect, tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"t": [0, 2, 4], "u": [1, 0, 1]}).to_excel(book, sheet_name="Log", index=False)
        pd.DataFrame({"by": ["Ann"]}).to_excel(book, sheet_name="Notes", index=False)
    report = inspect(tmp_path / "log.xlsx")
    assert "Log: sheet, data from row 2; 3 rows, dt=2" in report
    assert "no rows of numbers" in report


def test_a_mat_file_shows_how_each_variable_is_read(inspect, tmp_path):
    x = np.sin(np.arange(20.0))[:, None]
    plant = lti("ss", (1, 1), 0.1, {"Input": 2.0}, dict.fromkeys("abcd", 0.5))
    variables = {"s": {"G": plant, "z": iddata([x], [x], [0.5])}, "c": instance("pid", Kp=1.0)}
    matio.save_to_mat(tmp_path / "file.mat", variables | {"u": x, "y": x, "Ts": 3.0}, version="v7")
    report = inspect(tmp_path / "file.mat")
    for part in (
        "s.G: ss as StateSpace, 3 states, dt=0.1",
        "(Input=[2]) are absorbed exactly",
        "s.z: iddata; 20 rows, dt=0.5 c1 u1 input",
        "c: not read: c is an object of class pid",
        "as data: plain arrays; 20 rows, dt=3",
    ):
        assert part in report


def test_a_saved_result_shows_what_was_saved(inspect, tmp_path):
    raf.save_mat(tmp_path / "model.mat", raf.ModalModel([0.5], [1.0]), version="7.3")
    assert "7.3 raf: saved by save_mat: ModalModel(1 pole," in inspect(tmp_path / "model.mat")


def test_a_bad_file_is_one_line_of_error(tmp_path, capsys):
    (tmp_path / "cut.mat").write_bytes(b"MATLAB 5.0 MAT-file")
    assert main(["inspect", str(tmp_path / "cut.mat")]) == 2
    assert "cut short" in capsys.readouterr().err


@pytest.mark.parametrize("folder", ["matlab", "logs", "daisy"])
def test_every_measured_file_is_read(folder, inspect):
    assert "not read" not in inspect(*sorted(shared_file(folder).iterdir()))
