"""The report, the notebook tables and the JSON record, each read back by a parser."""

import base64
import hashlib
import json
import shlex
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import control
import numpy as np
import pytest

import raftoolbox as raf
from raftoolbox.cli import main
from raftoolbox.reporting.record import as_json
from tests.plants import impulse_error, lags


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def all(self, name, attribute):
        return [attributes.get(attribute) for tag, attributes in self.tags if tag == name]


def read(path):
    return Parsed(Path(path).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def page(fit, data, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "fit.html"
    raf.save_report(path, fit, data[:200], validation=data[200:], recipe="a </pre><script> b")
    return read(path)


def test_the_verdict_comes_first(page, fit, data):
    order = ["verdict", "model", "validation", "priors", "certificates", "warnings", "repeat"]
    assert page.all("section", "id") == order
    assert page.all("a", "href") == [f"#{name}" for name in order[1:]]
    assert "The model passed every check" in page.texts
    assert f"The fit is {raf.compare(fit, data[200:]).fit[0]:.1f}% on held-out data." in page.texts


def test_names_stay_text_and_nothing_is_loaded(page, data):
    assert {*data.input_names, *data.output_names, "a </pre><script> b"} <= set(page.texts)
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert all(page.all("img", "alt")) and len(page.all("img", "src")) == 8
    labels = ""
    for source in page.all("img", "src"):
        kind, _, content = source.partition(",")
        assert kind == "data:image/svg+xml;base64"
        picture = ElementTree.fromstring(base64.b64decode(content))
        assert not any(element.tag.endswith("script") for element in picture.iter())
        labels += "".join(picture.itertext())
    assert r"_$\frac$ & <img" in labels


def test_the_matrices_on_the_page_are_the_model(page, fit):
    (text,) = (text for text in page.texts if text.startswith("A = "))
    values = [json.loads(line.partition(" = ")[2]) for line in text.splitlines()]
    assert impulse_error(control.ss(*values), fit.model) < 1e-12


def test_a_continuous_fit(continuous_fit, spectrum, tmp_path):
    raf.save_report(tmp_path / "fit.html", continuous_fit, spectrum, title="Mount")
    page = read(tmp_path / "fit.html")
    assert {"Mount", "continuous", "Passivity against its limit."} <= set(page.texts)
    assert "100.0% on held-out data" in page.text and "Relative error" in page.text


def test_the_page_shows_the_verdict_that_the_fit_has(fit, tmp_path):
    for verdict, words in (
        (raf.Verdict("poor", ("<Why>",), ("Do this.",)), {"Do not rely on this model", "<Why>"}),
        (None, {"No verdict"}),
    ):
        shown = replace(fit, verdict=verdict, checks=(), certificates=())
        raf.save_report(tmp_path / "fit.html", shown)
        assert words <= set(read(tmp_path / "fit.html").texts)
        assert ("Do this." if verdict else "no verdict") in Parsed(shown._repr_html_()).text


def test_a_refused_report_leaves_the_old_file(fit, tmp_path):
    path = tmp_path / "fit.html"
    path.write_text("old")
    with pytest.raises(raf.DataError, match="dt=1"):
        raf.save_report(path, fit, raf.TimeData(np.arange(9), np.arange(9)))
    with pytest.raises(raf.OptionError, match="path first"):
        raf.save_report(fit, path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_notebook_tables(fit, data, continuous_fit, spectrum):
    model = raf.ModalModel([np.exp(-0.25)], np.array([[[1, 2]]]), input_names=["<i>", "b"])
    for result, cells in (
        (fit, {*data.output_names, f"{fit.fit[0]:.1f}%", fit.checks[0].name, "proved"}),
        (model, {"<i>", f"{2 / (1 - np.exp(-0.25)):.4g}"}),
        (model.modes(), {"0.25", "4", "100.0%"}),
        (raf.certify_hinf(model, 1), {"gain ≤ 1", "refuted"}),
        (raf.compare(fit, data), {*data.output_names}),
        (raf.compare(continuous_fit, spectrum), {"100.0%"}),
        (raf.residual_tests(fit, data), {"independent", "white"}),
        (raf.reduce_order(fit, 1, priors=[]), {"Error bound", "Peak error"}),
        (raf.Batch(("a", "<b>"), {"a": fit}, {"<b>": ValueError("<i>")}), {"<b>", ": <i>"}),
        (raf.certify_passive_loop(continuous_fit.model, control.tf(1, 1)), {"proved"}),
    ):
        parsed = Parsed(result._repr_html_())
        assert cells <= set(parsed.texts)
        assert not {"script", "img", "i"} & {tag for tag, _ in parsed.tags}


def test_json_is_strict(continuous_fit):
    record = json.loads(as_json(replace(continuous_fit, fit=np.array([np.nan]))))
    assert record["fit"] == [None] and record["model"]["dt"] == 0
    assert sorted(record["model"]["poles"])[-1] == pytest.approx([-0.25, np.sqrt(25 - 1 / 16)])


def test_the_command_line(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("my log.dat", np.hstack([data.u, data.y])[:200])
    Path("known.toml").write_text("[[DCGain]]\nvalue = 1  # <measured>\n[[Disk]]\nradius = 0.9\n")
    command = (
        "identify 'my log.dat' --inputs c1 --outputs c2 --dt 1 --priors known.toml --holdout 0"
    )
    command += " --report fit.html --out fit.mat --json"
    assert main(shlex.split(command)) == 0
    record = json.loads(capsys.readouterr().out)
    system = control.ss(*(record["model"][name] for name in ("A", "B", "C", "D", "dt")))
    assert impulse_error(system, lags(0.8, 0.4)) < 0.03
    assert record["checks"][0]["holds"] is True and record["validation_fit"] is None
    digest = hashlib.sha256(Path("my log.dat").read_bytes()).hexdigest()
    text = read("fit.html").text
    assert all(x in text for x in (f"raf {command}", digest, "# <measured>", "Disk(radius=0.9)"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("identify log.csv --report log.csv", "is an input"),
        ("identify log.csv --report absent/fit.html", "folder that exists"),
        ("demo --report result --out ./result", "same file"),
    ],
)
def test_a_bad_target_is_refused_before_the_fit(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text("kept")
    assert main([*flags.split(), "--json"]) == 2
    out, err = capsys.readouterr()
    assert not out and message in err and Path("log.csv").read_text() == "kept"
