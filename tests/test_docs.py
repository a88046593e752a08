import json
import re
import tomllib

import pytest

import mipt_qsvt as mq
from docs import make_api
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
    monkeypatch.setenv("MPLBACKEND", "Agg")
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
    elif "scramble" in content["circuit"]:  # each measurement is a further qubit to simulate
        content["circuit"]["qubits"] = [4, 6]
        path = content
    assert mq.validate(path, records=1, circuits=1)["ok"].all()


def test_the_tutorial_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {}
    for cell in json.loads((ROOT / "docs/tutorial.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    rows = names["rehearsal"].summary.query("observable == 'purity'")
    assert (abs(rows["mitigated"] - rows["exact"]) < 3 * rows["mitigated_stderr"]).all()


def test_the_api_page_is_that_of_the_docstrings():
    assert make_api.PAGE.read_text("utf-8") == make_api.page(), "run docs/make_api.py"


def test_the_recipes_are_short():
    text = (ROOT / "docs/recipes.md").read_text("utf-8")
    assert max(code.count("\n") for code in re.findall(r"```python\n(.*?)```", text, re.S)) <= 15


def test_every_public_name_and_spec_key_is_documented():
    api, keys = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "spec.md"))
    for name in mq.__all__:
        assert getattr(mq, name).__doc__
        assert f"`{name}" in api
    assert all(getattr(mq.theory, name).__doc__ for name in mq.theory.__all__)
    for section in sections.SECTIONS.values():
        for key in section.model_fields:
            assert f"| `{key}` |" in keys


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "docs/tutorial.ipynb", ROOT / "data/README.md"]:
        for path, anchor in re.findall(
            r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {path}#{anchor}"
    for source in ROOT.glob("mipt_qsvt/**/*.py"):
        for path in re.findall(r"docs/[\w-]+\.md", source.read_text("utf-8")):
            assert (ROOT / path).exists(), f"{source.name}: {path}"
