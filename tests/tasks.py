"""A task as a worker holds it, for tests of the jobs themselves."""

from mipt_qsvt.planning.settle import settled
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.protocols.compiled import CompiledTask
from mipt_qsvt.spec import spec
from mipt_qsvt.spec.tasks import Task
from mipt_qsvt.store.design import Design


def compiled_task(hybrid, device=None, **sections):
    parsed = spec.parse({"circuit": {"file": "-"}, **sections}, "test")
    draft = Design.draft(parsed, Task((), 0))
    return settled(CompiledTask(draft, hybrid, device and target_of(parsed, device)), None)
