"""Checks in rational arithmetic, which share no code and no rounding with the toolbox."""

from fractions import Fraction

import numpy as np

rational = np.vectorize(Fraction, otypes=[object])


def positive_definite(M):
    M = M.copy()
    for k in range(len(M)):
        if M[k, k] <= 0:
            return False
        M[k + 1 :] -= np.outer(M[k + 1 :, k], M[k]) / M[k, k]
    return True


def solve(M, right):
    table = np.hstack([M, right])
    for k in range(len(M)):
        pivot = k + np.flatnonzero(table[k:, k])[0]
        table[[k, pivot]] = table[[pivot, k]]
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, len(M) :]


def kyp_matrix(certificate, number=rational):
    """M as the docstring of `Certificate` states it."""
    system = certificate.system
    A, B, C, D, P = map(number, (system.A, system.B, system.C, system.D, certificate.storage))
    n, inputs = B.shape
    bound, rho = number([certificate.bound, certificate.output_excess])
    now, u = number(np.eye(n, n + inputs)), number(np.eye(inputs, n + inputs, n))
    ahead, y = np.hstack([A, B]), np.hstack([C, D])
    if system.dt:
        S = ahead.T @ P @ ahead - now.T @ P @ now
    else:
        S = ahead.T @ P @ now + now.T @ P @ ahead
    if certificate.kind == "hinf":
        return S + y.T @ y - bound**2 * u.T @ u
    return S - u.T @ y - y.T @ u + 2 * bound * u.T @ u + 2 * rho * y.T @ y


def is_proof(certificate):
    storage = rational(certificate.storage)
    return positive_definite(storage) and positive_definite(-kyp_matrix(certificate))
