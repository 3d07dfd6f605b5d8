import control

from examples import overview
from tests.plants import impulse_error


def test_the_picture_is_small_and_shows_a_good_model(tmp_path):
    fit = overview.main([str(tmp_path / "overview.png"), "--draws", "0"])
    assert impulse_error(fit.model, control.tf(overview.NUMERATOR, overview.DENOMINATOR, 1)) < 0.2
    assert 10_000 < (tmp_path / "overview.png").stat().st_size < 100_000
