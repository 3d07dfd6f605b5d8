"""Why a model of a passive plant must itself be passive.

A force and a velocity at the same point of a structure make a passive pair, and no passive
controller can destabilize it. A free fit to noisy data loses that property, although it fits as
well, and then predicts an instability that cannot happen. A fit under `Passive` does not.

    python examples/passive_structure.py
"""

import argparse

import control
import numpy as np

import raftoolbox as raf

DT, SAMPLES, NOISE = 0.02, 600, 0.3
s = control.tf("s")
#: Natural frequency in rad/s, damping ratio, and squared mode shape at the actuator.
MODES = [(12, 0.01, 1.0), (33, 0.005, 1.4), (64, 0.004, 0.9), (105, 0.003, 1.2)]
PLANT = sum(control.ss(shape * s / (s**2 + 2 * z * w * s + w**2)) for w, z, shape in MODES)


def experiment(seed):
    rng = np.random.default_rng(seed)
    force = rng.normal(size=SAMPLES)
    velocity = control.forced_response(PLANT.sample(DT, "zoh"), inputs=force).outputs
    velocity = velocity + NOISE * velocity.std() * rng.normal(size=SAMPLES)
    return raf.TimeData(force, velocity, DT, input_names=["force"], output_names=["velocity"])


def damper(model):
    """The passive controller ``1 / (m s + c + k / s)`` that does `model` the most harm.

    At a frequency where the model gives out energy, positive m and k cancel its reactance, and a
    positive c absorbs only a part of what it gives out.
    """
    omega = np.geomspace(0.1, np.pi / DT, 400)
    candidates = []
    for w, g in zip(omega, model(1j * omega), strict=True):
        for inertia in (0.01, 1, 100) if g.real < 0 else ():
            m = (max(-g.imag, 0) + inertia * abs(g)) / w
            candidates.append(control.tf([1, 0], [m, -g.real / 10, w * (m * w + g.imag)]))
    assert candidates, "this free fit happens to be passive below Nyquist; try another seed"
    return max(candidates, key=lambda controller: growth(model, controller))


def growth(plant, controller):
    """The largest real part of the loop's poles, by python-control alone."""
    return control.feedback(plant, control.ss(controller)).poles().real.max()


def main(seed=0):
    # Held samples of a passive plant are not passive, so the prior is on the continuous model.
    data, fresh = experiment(seed), experiment(seed + 1000)
    fits = {
        "free": raf.identify(data, continuous=True),
        "passive": raf.identify(data, priors=[raf.Passive(continuous=True)]),
    }
    models = {name: fit.model.to_ss(continuous=True) for name, fit in fits.items()}
    scores = {name: raf.compare(fit, fresh).fit[0] for name, fit in fits.items()}
    for name, model in models.items():
        print(f"{name} fit: {model.nstates} states, {scores[name]:.1f}% on fresh data")
        print(f"  {raf.certify_passive(model)}")
    assert raf.certify_passive(models["free"]).status == "refuted"
    assert raf.certify_passive(models["passive"]).holds
    assert scores["passive"] > scores["free"] - 1

    controller = damper(models["free"])
    assert raf.certify_passive(controller).holds
    m, c, k = controller.den_array[0, 0]
    print(
        f"\nThe passive controller 1 / ({m:.3g} s + {c:.3g} + {k:.3g} / s) gives a growth rate of"
    )
    verdicts = {}
    for name, model in (models | {"true": PLANT}).items():
        verdicts[name] = raf.certify_passive_loop(model, controller)
        print(f"  {name:8}{growth(model, controller):+.2e} 1/s; stability {verdicts[name].status}")
    assert growth(models["free"], controller) > 0 and verdicts["free"].status == "refuted"
    for name, model in (("passive", models["passive"]), ("true", PLANT)):
        assert growth(model, controller) < 0 and verdicts[name].holds and verdicts[name].verify()
    return verdicts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seed", type=int, default=0, help="draws another record")
    main(parser.parse_args().seed)
