"""Fits to frequency responses, beside scikit-rf's vector fitting.

    python benchmarks/frequency.py FOLDER [--seeds N] [--only NAME ...]

FOLDER holds the files that docs/frequency-data.md lists. Options are left at their defaults.
Every error is ``|model - data| / |data|`` over all entries, and the same certificates judge both.
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path

import control
import numpy as np
import skrf
from scipy.io import loadmat
from skrf.vectorFitting import VectorFitting

import raftoolbox as raf


def slicot(path: Path) -> raf.FrequencyData:
    """The response of a SLICOT benchmark model, at the frequencies in its file."""
    file = loadmat(path)
    a, b, c = (
        np.asarray(x.toarray() if hasattr(x, "toarray") else x, float) for x in map(file.get, "ABC")
    )
    omega = file["w"].ravel()
    response = control.ss(a, b, c, 0)(1j * omega, squeeze=False)
    return raf.FrequencyData(omega, np.moveaxis(response, -1, 0))


def beam(path: Path) -> raf.FrequencyData:
    return raf.read_frequency(path, frequency="Freq_domain", unit="Hz", response="Hf_chan_2")


def battery(path: Path) -> raf.FrequencyData:
    return raf.read_frequency(path, unit="Hz", real="c2", imag="c3")


#: The reader and the prior of each file.
CASES = {
    "ring_slot.s2p": (raf.read_frequency, raf.HinfBound(1)),
    "Agilent_E5071B.s4p": (raf.read_frequency, raf.HinfBound(1)),
    "battery_exampleData.csv": (battery, raf.Passive()),
    "vibtoolbox_case1.mat": (beam, None),
    "slicot_build.mat": (slicot, None),
    "slicot_CDplayer.mat": (slicot, None),
    "slicot_iss.mat": (slicot, None),
}


def as_model(fitter: VectorFitting, shape: tuple[int, int]) -> raf.ModalModel:
    pairs, residues = fitter.poles.imag != 0, fitter.residues.T.reshape(-1, *shape)
    return raf.ModalModel(
        np.append(fitter.poles, fitter.poles[pairs].conj()),
        np.concatenate([residues, residues[pairs].conj()]),
        fitter.constant_coeff.reshape(shape),
        dt=0,
    )


def row(tool: str, model: raf.ModalModel, data: raf.FrequencyData, prior, seconds: float) -> None:
    verdict = ""
    if prior is not None:
        passive = isinstance(prior, raf.Passive)
        verdict = (raf.certify_passive(model) if passive else raf.certify_hinf(model, 1)).status
    error = raf.compare(model, data).relative_error
    print(
        f"| | {tool} | {len(model.poles)} | {error:.2e} | {verdict} | {seconds:.1f} |", flush=True
    )


def peer(data: raf.FrequencyData, prior, ours: raf.ModalModel) -> None:
    frequency = skrf.Frequency.from_f(data.omega / (2 * np.pi), unit="Hz")
    values = data.response.reshape(-1, *data.shape)
    fitter = VectorFitting(skrf.Network(frequency=frequency, s=values))
    steps = {"scikit-rf `auto_fit`": fitter.auto_fit}
    if isinstance(prior, raf.HinfBound):  # its enforcement is for S-parameters only
        steps["then `passivity_enforce`"] = fitter.passivity_enforce
    seconds = 0.0
    for name, step in steps.items():
        start = time.perf_counter()
        try:
            step()
        except (ArithmeticError, ValueError, np.linalg.LinAlgError) as cause:
            print(f"| | {name} | fails: {cause} | | | |")
            return
        seconds += time.perf_counter() - start
        row(name, as_model(fitter, data.shape), data, prior, seconds)
    # auto_fit stops at an absolute error that suits S-parameters, so it also gets our order.
    real, pairs = np.sum(ours.poles.imag == 0), np.sum(ours.poles.imag > 0)
    spacing = "log" if data.omega.max() > 100 * data.omega.min() > 0 else "lin"
    start = time.perf_counter()
    fitter.vector_fit(n_poles_real=real, n_poles_cmplx=pairs, init_pole_spacing=spacing)
    seconds = time.perf_counter() - start
    row("`vector_fit` at our order", as_model(fitter, data.shape), data, prior, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES), metavar="NAME")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    raf.identify(raf.FrequencyData([1, 2, 3], [1, 1, 1]), priors=raf.HinfBound(0.5))  # imports
    print("| data | fit | poles | error | prior | seconds |\n|---|---|---|---|---|---|")
    for name in arguments.only:
        read, prior = CASES[name]
        data = read(arguments.folder / name)
        print(f"| `{name}`{f', `{prior}`' if prior else ''} | | | | | |")
        for seed in range(arguments.seeds):
            start = time.perf_counter()
            model = raf.identify(data, priors=prior, seed=seed).model
            row("`identify`", model, data, prior, time.perf_counter() - start)
        peer(data, prior, model)


if __name__ == "__main__":
    main()
