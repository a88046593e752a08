"""What programs may rely on. Lines are added to interface.txt, and never changed or removed."""

import dataclasses
import inspect
from pathlib import Path

import mipt_qsvt as mq
from mipt_qsvt.cli import main
from mipt_qsvt.spec import sections

PROMISED = set(Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines())


def calls(name, function):
    """The positional part as one line, then a line for each keyword, so that more can be added."""
    every = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in every if p.name != "self"]
    yield f"{name}({', '.join(str(p) for p in plain if p.kind is not p.KEYWORD_ONLY)})"
    yield from (f"{name}(*, {p})" for p in plain if p.kind is p.KEYWORD_ONLY)


def members(name, cls):
    yield name
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    for member in {*vars(cls), *(field.name for field in fields)}:
        if member.startswith("_"):
            continue
        if inspect.isroutine(value := getattr(cls, member, None)) and callable(value):
            yield from calls(f"{name}.{member}", value)
        else:
            yield f"{name}.{member}"


def offered():
    for prefix, module in (("", mq), ("theory.", mq.theory)):
        for name in module.__all__:
            if inspect.isclass(value := getattr(module, name)):
                yield from members(prefix + name, value)
            elif callable(value):
                yield from calls(prefix + name, value)
    for name, command in main.commands.items():
        for parameter in command.params:
            yield from (f"mipt-qsvt {name} {flag}" for flag in parameter.opts)
    for name, section in sections.SECTIONS.items():
        yield from (f"[{name}] {key}" for key in section.model_fields)


def test_nothing_promised_is_gone():
    assert sorted(PROMISED - set(offered())) == []


def test_everything_public_is_promised():
    assert sorted(set(offered()) - PROMISED) == []
