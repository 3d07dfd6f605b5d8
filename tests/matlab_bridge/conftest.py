"""Runs Octave, with the bridge on its path, in the test's own folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.io

BRIDGE = Path(__file__).resolve().parents[2] / "matlab_bridge"
OCTAVE = shutil.which("octave-cli") or shutil.which("octave")


def _run(arguments, **options):
    command = [OCTAVE, "--quiet", "--norc", "--no-history", "--no-window-system", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


@pytest.fixture(scope="session")
def has_octave():
    if OCTAVE is None:
        pytest.skip("Octave is not installed")
    if _run(["--eval", "pkg load control"]).returncode:
        pytest.skip("Octave's control package is not installed")


@pytest.fixture
def octave(has_octave, tmp_path):
    """Runs a script and returns its struct `out`, with the printed text under "printed"."""

    def run(script, **environment):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        (tmp_path / "script_of_test.m").write_text(
            f"out = struct('done', 1);\n{script}\nsave('-v7', 'out_of_test.mat', 'out');\n",
            encoding="utf-8",
        )
        done = _run(
            ["--path", str(BRIDGE), "script_of_test.m"],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "RAF_COMMAND": ""} | environment,
        )
        assert done.returncode == 0, done.stderr
        out = scipy.io.loadmat(tmp_path / "out_of_test.mat", simplify_cells=True)["out"]
        return out | {"printed": done.stdout + done.stderr}

    return run


@pytest.fixture
def refusals(octave):
    """Checks that each statement fails with a message that contains its text."""

    def run(cases, before=""):
        lines = [
            f"try, {statement}; out.m{k} = 'no error'; catch e, out.m{k} = e.message; end"
            for k, statement in enumerate(cases)
        ]
        out = octave("\n".join([before, *lines]))
        for k, (statement, text) in enumerate(cases.items()):
            assert text in out[f"m{k}"], statement

    return run
