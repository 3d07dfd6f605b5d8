"""The examples of the manual run as written."""

import re
from pathlib import Path

import pytest


@pytest.mark.parametrize("page", ["certificates.md", "interpolation.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert blocks
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks), {})
