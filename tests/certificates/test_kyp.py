"""The LMI builders in a user's own problem, and synthesis."""

import control
import cvxopt.solvers
import cvxpy
import numpy as np
import picos
import pytest

import raftoolbox as raf
from benchmarks.certificates import random_system, swept_excess
from raftoolbox.certificates import bounded_real_lmi, kyp_synthesis, positive_real_lmi, solve_lmi

both_domains = pytest.mark.parametrize("discrete", [True, False])


def plant(discrete, outputs=2, inputs=2):
    system = random_system(np.random.default_rng(5), 4, outputs, inputs, True, 0.2)
    if discrete:
        return system
    return control.ss(system.A - np.eye(4), system.B, system.C, system.D)


def frequency_rows(system, omega):
    """``[inv(zI - A) B; I]`` at each frequency."""
    points = np.exp(1j * omega) if system.dt else 1j * np.tan(omega / 2)
    X = np.linalg.solve(points[:, None, None] * np.eye(4) - system.A, system.B[None])
    return np.concatenate([X, np.tile(np.eye(system.ninputs), (len(omega), 1, 1))], axis=1)


def regression(system):
    rows = frequency_rows(system, np.linspace(0, 3, 25)).mT.reshape(-1, 4 + system.ninputs)
    return rows, rows @ np.hstack([system.C, system.D]).T


@both_domains
def test_the_least_gamma_is_slicots_norm(discrete):
    G, problem = plant(discrete, 3, 2), picos.Problem()
    P, gamma = picos.SymmetricVariable("P", 4), picos.RealVariable("gamma")
    problem += bounded_real_lmi(G.A, G.B, G.C, G.D, P, gamma, discrete=discrete)
    problem.minimize = gamma
    assert solve_lmi(problem) == "optimal"
    assert gamma.value == pytest.approx(control.linfnorm(G)[0], rel=1e-6)


@both_domains
def test_the_greatest_excess_is_that_of_a_sweep(discrete):
    G, problem = plant(discrete), picos.Problem()
    P, excess = picos.SymmetricVariable("P", 4), picos.RealVariable("excess")
    problem += positive_real_lmi(G.A, G.B, G.C, G.D, P, discrete=discrete, excess=excess)
    problem.maximize = excess
    assert solve_lmi(problem) == "optimal"
    assert excess.value == pytest.approx(swept_excess(G), rel=1e-5)


def test_the_cap_holds_and_global_options_stay(monkeypatch):
    monkeypatch.setitem(cvxopt.solvers.options, "abstol", 0.125)
    before, problem = dict(cvxopt.solvers.options), picos.Problem()
    gamma = problem.minimize = picos.RealVariable("gamma")
    problem += bounded_real_lmi(0.5, 1, 1, 0, picos.SymmetricVariable("P", 1), gamma, discrete=True)
    assert solve_lmi(problem, solver="cvxopt", max_iterations=1) != "optimal"
    assert cvxopt.solvers.options == before


def test_builders_refuse_what_is_not_a_convex_square_problem():
    P = picos.SymmetricVariable("P", 1)
    with pytest.raises(raf.DataError, match="square"):
        positive_real_lmi(0.5, [[1, 1]], 1, [[0, 0]], P, discrete=True)
    with pytest.raises(raf.OptionError, match="not convex"):
        bounded_real_lmi(P, 1, 1, 0, P, 1, discrete=True)


@both_domains
@pytest.mark.parametrize(("bounded", "passive"), [(True, False), (False, True), (True, True)])
def test_synthesis_agrees_with_a_dense_grid_of_constraints(discrete, bounded, passive):
    G = plant(discrete, 1, 1)
    G = G - G.dcgain() / 2
    X, y = regression(G)
    gamma = 0.3 * control.linfnorm(G)[0]
    bounds = {"gamma": gamma if bounded else None, "excess": 0.1 * gamma if passive else None}
    found = kyp_synthesis(G.A, G.B, X, y, discrete=discrete, **bounds)
    assert [c.status for c in found.certificates] == ["proved"] * (bounded + passive)

    readout = cvxpy.Variable(5)
    response = frequency_rows(G, np.linspace(0, np.pi, 800))[:, :, 0] @ readout
    constraints = [cvxpy.abs(response) <= gamma] * bounded
    constraints += [cvxpy.real(response) >= 0.1 * gamma] * passive
    cost = cvxpy.sum_squares(cvxpy.abs(X @ readout - y[:, 0])) / 2
    relaxed = cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve(solver="CLARABEL")
    assert relaxed > 0.01 * np.sum(abs(y) ** 2)
    assert found.cost == pytest.approx(relaxed, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_mimo_synthesis_is_free_of_units_and_of_the_rows_layout(unit):
    G = plant(True)
    X, Y = regression(G)
    found = kyp_synthesis(G.A, G.B, X, Y, discrete=True, gamma=1, output_excess=0.5)
    tensor = np.einsum("rk,ij->rijk", X, np.eye(2)).reshape(-1, 2, 6)
    bounds = {"gamma": unit, "output_excess": 0.5 / unit}
    scaled = kyp_synthesis(G.A, G.B, tensor, unit * Y.ravel(), discrete=True, **bounds)
    assert scaled.cost == pytest.approx(unit**2 * found.cost, rel=1e-5)
    assert control.linfnorm(found.system)[0] < 1 and swept_excess(found.system) > 0


def test_a_loose_bound_gives_the_system_back():
    G = plant(True, 1, 2)
    found = kyp_synthesis(G.A, G.B, *regression(G), discrete=True, gamma=1e3)
    np.testing.assert_allclose(found.system.C, G.C, rtol=1e-5)


def test_a_static_gain_is_clipped():
    found = kyp_synthesis([], np.zeros((0, 1)), [[1.0]], [3.0], discrete=True, gamma=2)
    assert found.system.D[0, 0] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    ("A", "bounds", "error"),
    [
        (0.5, {"gamma": 1, "excess": 2}, raf.InfeasibleError),
        (0.5, {"excess": 1, "output_excess": 1}, raf.InfeasibleError),
        (1.5, {"gamma": 1}, raf.DataError),
    ],
)
def test_impossible_synthesis_is_refused(A, bounds, error):
    with pytest.raises(error):
        kyp_synthesis(A, 1, np.eye(2), [1, 1], discrete=True, **bounds)


def test_without_mosek_the_error_names_its_extra(monkeypatch):
    monkeypatch.setattr("raftoolbox.certificates.kyp.mosek_licensed", lambda: False)
    with pytest.raises(raf.OptionError, match=r"pip install 'raftoolbox\[mosek\]'"):
        raf.certify_hinf(control.tf(1, [1, 1]), 2, method="lmi", solver="mosek")
