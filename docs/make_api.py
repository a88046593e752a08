"""Writes docs/api.md from the docstrings. A test fails if the page is out of date.

python docs/make_api.py
"""

import dataclasses
import inspect
import re
from pathlib import Path

import mipt_qsvt as mq

PAGE = Path(__file__).with_name("api.md")
_TOP = """# Python interface

Use this page to look up a function. The [tutorial](tutorial.ipynb) shows them at work. These names
are public, and will keep working in later releases; submodules other than `theory` are not. Bad
input raises `InputError`, a `ValueError`.

<!-- Written by make_api.py from the docstrings. Edit those. -->
"""
_TOPICS = {
    "Experiments": ("execution", "planning", "results"),
    "Circuits": ("circuits", "algorithms", "qsvt.heralded", "hardware"),
    "Mathematics": ("qsvt", "analysis", "errors"),
}


def signature(name, value):
    every = [p for p in inspect.signature(value).parameters.values() if p.name != "self"]
    return f"{name}{inspect.Signature([p.replace(annotation=p.empty) for p in every])}"


def markdown(docstring):
    """Google's sections become lists, and an example a block."""
    for block in re.split(r"\n\n+", inspect.cleandoc(docstring)):
        title, _, body = block.partition(":\n")
        if block.startswith(">>>"):
            yield f"```pycon\n{block}\n```"
        elif title in ("Args", "Attributes", "Raises"):
            items = (
                " ".join(item.split()).partition(": ") for item in re.split(r"\n {4}(?! )", body)
            )
            lead = "Raises " * (title == "Raises")
            yield "\n".join(f"- {lead}`{name}`: {text}" for name, _, text in items)
        elif title == "Returns":
            yield f"Returns: {' '.join(body.split())}"
        else:
            yield block


def entry(name, value):
    yield f"### `{name}`"
    if not inspect.isclass(value):
        yield f"`{signature(name, value)}`"
    yield from markdown(value.__doc__ or "")
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    members = {*vars(value)} - {field.name for field in fields} if inspect.isclass(value) else ()
    for member in sorted(member for member in members if not member.startswith("_")):
        own, full = getattr(value, member), f"{name}.{member}"
        yield f"**`{signature(full, own) if callable(own) else full}`**"
        yield from markdown(own.__doc__)


def page():
    parts, left = (
        [_TOP.strip()],
        {name: getattr(mq, name) for name in mq.__all__ if name != "theory"},
    )
    for topic, packages in _TOPICS.items():
        parts.append(f"## {topic}")
        for package in packages:
            for name in [
                n for n, v in left.items() if v.__module__.startswith(f"mipt_qsvt.{package}")
            ]:
                parts += entry(name, left.pop(name))
    assert not left, f"no topic has {list(left)}"
    parts += ["## `theory`", *markdown(mq.theory.__doc__)]
    for name in mq.theory.__all__:
        parts += entry(f"theory.{name}", getattr(mq.theory, name))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
