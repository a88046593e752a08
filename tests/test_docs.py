import json
import re
import tomllib

import pytest

import mipt_qsvt as mq
from mipt_qsvt.spec import sections
from tests.oracle import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=page.name)
        for page in PAGES
        for code in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("text", blocks("toml"))
def test_spec_examples_validate(text, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert mq.validate(tomllib.loads(text), records=1, circuits=1)["ok"].all()


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("experiments/*.toml")), ids=lambda path: path.name
)
def test_shipped_specs_validate(path):
    content = tomllib.loads(path.read_text("utf-8"))
    if content["circuit"].get("depth") == "4L":  # too costly to amplify here
        content["circuit"] |= {"qubits": 4, "rate": 0.05}
        path = content
    assert mq.validate(path, records=1, circuits=1)["ok"].all()


def test_the_notebook_runs(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {}
    for cell in json.loads((ROOT / "experiments/tour.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert list(names["purity"]["exact"].iloc[[0, -1]]) == pytest.approx([1, 0.5])


def test_every_public_name_and_spec_key_is_documented():
    api, keys = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "spec.md"))
    for name in mq.__all__:
        assert getattr(mq, name).__doc__
        assert f"`{name}" in api
    for name in mq.theory.__all__:
        assert f"`{name}" in (ROOT / "docs/mixed-states.md").read_text("utf-8")
    for section in sections.SECTIONS.values():
        for key in section.model_fields:
            assert f"| `{key}` |" in keys


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
