"""Other people's identification methods, each giving python-control systems."""

import contextlib
import io
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import control
import numpy as np
from scipy.io import loadmat, savemat
from scipy.signal import dlsim

import raftoolbox as raf

ORDERS = range(1, 13)
#: Block rows of the subspace methods: SIPPY's default. Octave gets fewer on a short record.
HORIZON = 20

_OCTAVE_FITS = """
pkg load control; warning("off", "all"); load in.mat
models = cell(numel(us), numel(orders));
for k = 1:numel(us)
  dat = iddata(ys{k}, us{k}, 1);
  s = min(horizon, fix((rows(us{k}) + 1) / (2 * (columns(us{k}) + columns(ys{k}) + 1))));
  for j = 1:numel(orders)
    n = orders(j);
    try
      [sys, x0] = %s;
      [a, b, c, d] = ssdata(sys(:, 1:columns(us{k})));
      models{k, j} = [a, b; c, d];
    end
  end
end
save -v6 out.mat models
"""
OCTAVE_CALLS = {"Octave arx": "arx(dat, 'na', n, 'nb', n)", "Octave moen4": "moen4(dat, n, 's', s)"}


def octave(script, **variables):
    """Run a script that reads in.mat and writes out.mat, and return what it wrote."""
    if shutil.which("octave") is None:
        raise SystemExit("This part needs Octave with its control package on the PATH.")
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "in.mat"), variables)
        command = ["octave", "--no-window-system", "--quiet", "--norc", "--eval", script]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if not Path(folder, "out.mat").exists():
            raise SystemExit(f"Octave failed:\n{run.stderr}")
        return loadmat(Path(folder, "out.mat"))


def octave_models(name, records):
    """For each record the model of every order, or None where Octave refused."""
    us, ys = np.empty((2, len(records)), object)
    for k, record in enumerate(records):
        us[k], ys[k] = record.u, record.y
    script = _OCTAVE_FITS % OCTAVE_CALLS[name]
    found = octave(script, us=us, ys=ys, horizon=float(HORIZON), orders=np.array(ORDERS, float))[
        "models"
    ]
    return [[_system(m, record) for m in row] for row, record in zip(found, records, strict=True)]


def _system(matrix, record):
    if not matrix.size or not np.isfinite(matrix).all():
        return None
    n = len(matrix) - record.y.shape[1]
    return control.ss(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:], record.dt)


def n4sid(record, order=None, *, feedthrough=False):
    """SIPPY's N4SID at an order, or at its own choice by BIC; None where it fails."""
    from sippy_unipi import system_identification

    choice = {"SS_fixed_order": order} if order else {"IC": "BIC", "SS_orders": [1, ORDERS[-1]]}
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found = system_identification(
                record.y.T, record.u.T, "N4SID", SS_f=HORIZON, SS_D_required=feedthrough, **choice
            )
        except (np.linalg.LinAlgError, ValueError, UnboundLocalError):
            return None
    return control.ss(found.A, found.B, found.C, found.D, record.dt)


def models_by_order(name, records, *, feedthrough=False):
    """For each record, a peer's model of every order."""
    if name in OCTAVE_CALLS:
        return octave_models(name, records)
    return [[n4sid(record, n, feedthrough=feedthrough) for n in ORDERS] for record in records]


def held_out_fit(system, record, share, *, at_rest=False):
    """The mean fit on the last `share`, with initial state and offset from the samples before.

    Those are taken by plain least squares; `raf.compare` would weigh the outputs by their size.
    """
    if system is None:
        return -np.inf
    (samples, ny), cut = record.y.shape, len(record.split(1 - share)[0])
    with np.errstate(all="ignore"):
        error = record.y - dlsim((system.A, system.B, system.C, system.D, 1), record.u)[1]
        if not at_rest:
            free = [system.C]
            while len(free) < samples:
                free.append(free[-1] @ system.A)
            columns = np.dstack([free, np.tile(np.eye(ny), (samples, 1, 1))])
            if not (np.isfinite(columns).all() and np.isfinite(error).all()):
                return -np.inf
            start = np.linalg.lstsq(columns[:cut].reshape(cut * ny, -1), error[:cut].ravel())[0]
            error -= columns @ start
        fits = 1 - np.sqrt(np.mean(error[cut:] ** 2, axis=0)) / record.y[cut:].std(axis=0)
    return float(100 * fits.mean()) if np.isfinite(fits).all() else -np.inf


def validated(name, records, *, at_rest=False, feedthrough=False):
    """For each record, the models of every order, best first by the fit on its last 30%."""
    early = [record.split(0.7)[0] for record in records]
    fits = models_by_order(name, [*records, *early], feedthrough=feedthrough)
    ranked = []
    for record, models, trials in zip(records, fits, fits[len(records) :], strict=False):
        losses = [-held_out_fit(trial, record, 0.3, at_rest=at_rest) for trial in trials]
        ranked.append([models[k] for k in np.argsort(losses, kind="stable")])
    return ranked


def first_stable(models):
    return next((m for m in models if m is not None and abs(m.poles()).max() < 1), None)


def centred(record):
    """The record less its means, for methods that know no offset."""
    return raf.TimeData(record.u - record.u.mean(axis=0), record.y - record.y.mean(axis=0))
