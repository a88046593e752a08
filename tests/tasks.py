"""A task as a worker holds it, for tests of the jobs themselves."""

from mipt_qsvt.planning.facts import described
from mipt_qsvt.planning.settle import settled
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.spec import spec
from mipt_qsvt.spec.tasks import Task
from mipt_qsvt.store.design import Draft


def compiled_task(hybrid, device=None, **sections):
    parsed = spec.parse({"circuit": {"file": "-"}, **sections}, "test")
    draft = Draft.of(parsed, Task((), 0))
    return settled(described(draft, hybrid, device and target_of(parsed, device), None))
