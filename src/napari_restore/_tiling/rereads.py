"""Making the chunks of a dask array afresh, and no sooner than they are needed.

Dask makes a chunk once, as soon as a worker is idle, and keeps it for its last reader. So two passes over a
plane would hold all of it. The second pass therefore gets copies of the tasks, which wait for a gate.
`dask.graph_manipulation.bind` would copy a whole stack's tasks for each plane, and all that they share.
"""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from typing import Any

from dask.core import get_dependencies, istask, subs
from dask.task_spec import GraphNode, Task, TaskRef

from .._core.types import Array

#: A chunk of more bytes than dask's own choice is likely a whole file, so it is made only once.
_LARGEST_CHUNK = 2**27
#: So is one that more tasks use than an overlap in three dimensions explains.
_MOST_USERS = 32


def key_after(gate: str, key: Any) -> Hashable:
    """The key of a task's copy. Copies keep their groups, by which a cluster paces its work."""
    name, *place = key if isinstance(key, tuple) else (key,)
    return f"{name}-{gate}", *place


def tasks_after(array: Array, wanted: Mapping[str, Collection[Hashable]]) -> dict[Hashable, Any]:
    """Tasks that give the `wanted` chunks once their gate has ended. Those not copied are the array's own."""
    layered = array.__dask_graph__()
    tasks = dict(layered.cull(set().union(*wanted.values())))
    needs = {key: get_dependencies(tasks, key) for key in tasks}
    users = Counter(need for keys in needs.values() for need in keys)
    limits = {name: _most_users(layer.collection_annotations) for name, layer in layered.layers.items()}
    repeatable = {
        key
        for key, task in tasks.items()
        if (istask(task) or needs[key])
        and users[key] <= limits.get(key[0] if isinstance(key, tuple) else key, 1)
    }
    copies: dict[Hashable, Any] = {}
    for gate, chunks in wanted.items():
        pending = list(chunks)
        while pending:
            if (name := key_after(gate, key := pending.pop())) in copies:
                continue
            if key in repeatable:
                renamed = {need: key_after(gate, need) for need in needs[key] & repeatable}
                copies[name] = _copy(name, tasks[key], renamed, gate)
                pending += renamed
            else:
                copies[name] = Task(name, _after, TaskRef(gate), TaskRef(key))
    return copies


def _most_users(about: Mapping[str, Any] | None) -> int:
    """How many tasks may use one that is to be copied. What is shared and of no known size is not."""
    if not about or "chunksize" not in about:
        return 1
    return -1 if math.prod(about["chunksize"]) * about["dtype"].itemsize > _LARGEST_CHUNK else _MOST_USERS


def _copy(name: Hashable, task: Any, renamed: dict[Any, Any], gate: str) -> Any:
    if isinstance(task, GraphNode):
        return Task(name, _after, TaskRef(gate), task.substitute(renamed))
    for old, new in renamed.items():
        task = subs(task, old, new)
    return _after, gate, task


def _after(_gate: None, value: Any) -> Any:
    return value
