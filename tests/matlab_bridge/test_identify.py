"""raf_identify, and the way from a log on the command line to a model in Octave."""

import json
import sys
import tomllib

import numpy as np
import pytest

import raftoolbox as raf

#: Stands in for `raf`: it records what it is given, and answers with a prepared model.
RECORDER = """#!{python}
import json, pathlib, shutil, sys
options = dict(word.partition("=")[::2] for word in sys.argv[3:])
shutil.copy(sys.argv[2], "data.mat")
shutil.copy("prepared.mat", options["--out"])
options["priors"] = pathlib.Path(options["--priors"]).read_text(encoding="utf-8")
pathlib.Path("call.json").write_text(json.dumps(options))
print("raf: warning: 100% sure\\\\n", file=sys.stderr)
"""
AWKWARD = 'it\'s "a" $(touch x) `touch y`; 50% [1]* \\ é'


def quoted(text):
    return "'" + str(text).replace("'", "''") + "'"


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a script for POSIX")
def test_options_priors_and_awkward_paths_arrive_as_typed(octave, tmp_path):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    (folder / "raf").write_text(RECORDER.format(python=sys.executable))
    (folder / "raf").chmod(0o755)
    raf.save_mat(tmp_path / "prepared.mat", raf.ModalModel([0.5], [1.0]))
    out = octave(
        f"""
        sys = raf_identify(1:9, 2:10, 0.5, 'Command', {quoted(folder / "raf")}, ...
            'Save', {quoted(folder / "kept")}, 'InputName', {quoted(AWKWARD)}, ...
            'order', 3, 'Delay', 'auto', 'Feedthrough', false, 'Offset', 'Auto', 'Seed', 7, ...
            'InitialState', 'zero', 'Holdout', 0.25, 'dcgain', [1 2; 3 1e-5], ...
            'NoOvershoot', true, 'Passive', false, 'MonotoneStep', -1, 'RelativeDegree', 2, ...
            'Passive', struct('continuous', true), ...
            'GainMask', {{'omega', [1; Inf], 'limit', 0.1}}, ...
            'Sector', {{'radius', [0 1]}}, 'Sector', {{'angle', [0 2]}}, ...
            'Other', {{'name', {quoted(AWKWARD)}}});
        out.gain = dcgain(sys); out.warned = lastwarn();
        """,
        TMPDIR=str(folder),
    )
    assert (out["gain"], out["warned"]) == (pytest.approx(2), "100% sure\\n")
    call = json.loads((tmp_path / "call.json").read_text())
    assert tomllib.loads(call.pop("priors")) == {
        "DCGain": [{"value": [[1, 2], [3, 1e-5]]}],
        "NoOvershoot": [{}],
        "MonotoneStep": [{"sign": -1}],
        "RelativeDegree": [{"r": 2}],
        "Passive": [{"continuous": True}],
        "GainMask": [{"omega": [1, np.inf], "limit": 0.1}],
        "Sector": [{"radius": [0, 1]}, {"angle": [0, 2]}],
        "Other": [{"name": AWKWARD}],
    }
    assert all(call.pop(key).startswith(str(folder)) for key in ("--out", "--priors"))
    assert " ".join(f"{key} {value}" for key, value in call.items()) == (
        "--order 3 --feedthrough no --offset auto --seed 7 --initial-state zero --holdout 0.25 "
        "--quiet "
    )
    assert raf.read_data(tmp_path / "data.mat").input_names == (AWKWARD,)
    assert sorted(file.name for file in folder.iterdir()) == ["kept.mat", "raf"]
    assert not {"x", "y"} & {file.name for file in tmp_path.iterdir()}


def test_mistakes_get_a_message(refusals):
    cases = {
        "raf_identify(u, u)": "U, Y, TS",
        "raf_identify(u, u, 1, 'Order')": "in pairs",
        "raf_identify(u, u, 1, 'Ordre', 2)": "no option or prior 'Ordre'",
        "raf_identify(u, u, 1, 'Order', '2; ls')": "one finite number",
        "raf_identify(u, u, 1, 'Offset', 'maybe')": "no, yes, auto",
        "raf_identify(u, u, 1, 'TailBudget', 1)": "keywords",
        "raf_identify(u, u, 1, 'DCGain', {'a]', 1})": "not a keyword",
        "raf_identify(u, u, 1, 'Command', './absent')": "Install raftoolbox",
    }
    refusals(cases, "u = ones(9, 1);")
