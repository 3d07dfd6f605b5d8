import numpy as np

from examples import paper_study as study


def test_the_plant_meets_the_papers_priors():
    plant = study.PLANT
    assert study.SECTOR.contains(plant.poles).all()
    assert np.sum(abs(plant.residues.ravel()) / (1 - abs(plant.poles))) <= 55
    assert abs(plant.impulse(1000).sum()) <= 4


def test_priors_improve_the_response_and_the_figures_draw(tmp_path):
    data = study.experiment(0)
    systems = study.study([data], jobs=1)
    free, full = (systems[row]["RAF"][0] for row in ("stability only", "all priors"))
    assert study.impulse_fit(full) > max(study.impulse_fit(free), 70)
    assert np.all(abs(full(np.exp(1j * study.OMEGA))) <= study.MASK * (1 + 1e-7))
    for figure, panels in ((study.data_figure(data), 3), (study.results_figure(data, systems), 9)):
        figure.savefig(tmp_path / "figure.png", dpi=30)
        assert len(figure.axes) == panels
