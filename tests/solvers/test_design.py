import numpy as np
import pytest
from scipy.signal import lfilter

from raftoolbox.model.series import exponential_sum
from raftoolbox.solvers.design import Design, Segment

POLES = np.array([0.0, -0.6, 0.9995, 0.3 + 0.4j, 0.99 * np.exp(0.7j)])


def plain_columns(segment):
    atoms = [lfilter([1], [1, -p], segment.drive, axis=0) for p in POLES]
    slopes = [lfilter([0, 1], np.poly([p, p]), segment.drive, axis=0) for p in POLES]
    parts = [part for x in atoms + slopes for part in (x.real, x.imag)]
    return np.hstack([segment.static, *parts, segment.target])[segment.mask]


@pytest.mark.parametrize(
    ("lengths", "missing"), [([60], 0), ([200, 90], 0.01), ([300, 41], 0.2), ([9000], 0)]
)
def test_inner_products_equal_those_of_the_filtered_columns(lengths, missing):
    rng = np.random.default_rng(0)
    segments = [
        Segment(*(rng.normal(size=(n, k)) for k in (2, 1, 3)), rng.random(n) >= missing)
        for n in lengths
    ]
    columns = np.vstack([plain_columns(segment) for segment in segments])
    expected = columns.T @ columns
    scale = np.sqrt(np.outer(*[np.maximum(expected.diagonal(), 1)] * 2))
    design = Design(segments)
    root = design.triangle(POLES, slopes=True)
    assert abs((design.gram(POLES, slopes=True) - expected) / scale).max() < 1e-7
    assert abs((root.T @ root - expected) / scale).max() < 1e-8
    for g, block in enumerate(design.blocks(design.atoms(POLES))):
        own = slice(1 + 4 * g, 5 + 4 * g)
        assert abs((block - expected[own, own]) / scale[own, own]).max() < 1e-10


def test_exponential_sum_equals_plain_powers():
    gains = np.random.default_rng(0).normal(size=(5, 2, 3)) * (1 + 2j)
    expected = np.tensordot(POLES ** np.arange(77)[:, None], gains, 1).real
    np.testing.assert_allclose(exponential_sum(POLES, gains, 77), expected, atol=1e-12)
