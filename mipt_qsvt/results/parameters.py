"""What tells a summary's rows apart, and what its observables are called in words."""

from typing import Any

import pandas as pd

from mipt_qsvt.analysis.observables import ANNEALED, PURITY, QUENCHED, TRIPARTITE, VON_NEUMANN
from mipt_qsvt.errors import InputError, brief

_FIRST = "rate", "strength", "qubits", "depth", "subsystem_size"  # as the axis, in case of a tie
_WORDS = {
    "rate": "measurement rate",
    "strength": "measurement strength",
    PURITY: "mean purity",
    ANNEALED: "Rényi-2 entropy of the mean purity (bits)",
    QUENCHED: "mean Rényi-2 entropy (bits)",
    VON_NEUMANN: "von Neumann entropy (bits)",
    "mutual_information": "Rényi-2 mutual information (bits)",
    TRIPARTITE: "Rényi-2 tripartite information (bits)",
    "von_neumann_mutual_information": "mutual information (bits)",
    "von_neumann_tripartite_information": "tripartite information (bits)",
}


def in_words(name: str) -> str:
    return _WORDS.get(name, name.replace("_", " "))


def measured(rows: pd.DataFrame) -> str:
    """The observable of these rows, and its subsystem if they share one."""
    name, unit, _ = in_words(rows["observable"].iloc[0]).partition(" (bits)")
    first, *others = rows["subsystem"].unique()
    words = str(first).split()
    if others:
        return name + unit
    if first == "reference":
        return f"{name} of the reference{unit}"
    if not all(map(str.isdecimal, words)):
        return f"{name} of {first}{unit}"
    in_a_row = len(words) > 2 and int(words[-1]) - int(words[0]) == len(words) - 1
    qubits = f"{words[0]} to {words[-1]}" if in_a_row else ", ".join(words)
    return f"{name} of qubit{'s' * bool(words[1:])} {qubits}{unit}"


def parameters(summary: pd.DataFrame) -> list[str]:
    """The columns left of `observable`."""
    return list(summary.columns[: summary.columns.get_loc("observable")])


def fixed_parameters(summary: pd.DataFrame) -> dict[str, Any]:
    """Those that every row shares."""
    same = (name for name in parameters(summary) if summary[name].nunique(dropna=False) == 1)
    return {name: summary[name].iloc[0] for name in same}


def swept(rows: pd.DataFrame, x: str | None = None) -> list[str]:
    """The parameters that tell the rows apart, the axis first, and none that others determine.

    Unless `x` is given, the axis is the number that takes the most values.
    """
    every = parameters(rows)
    if x is not None and x not in every:
        raise InputError(f"x must be one of {', '.join(every)}, not {brief(repr(x))}")
    # The user's own labels go before the columns that only describe their circuits.
    own = [] if "bricks" in every else every[: every.index("backend")]
    order = [
        *(name for name in own if name != "qubits"),
        *(n for n in _FIRST if n in every),
        *every,
    ]
    found, distinct = [x] if x else [], rows[x].nunique(dropna=False) if x else 1
    for name in (name for name in dict.fromkeys(order) if name != x):
        if (count := len(rows[[*found, name]].drop_duplicates())) > distinct:
            found, distinct = [*found, name], count
    if x is None:
        found.sort(
            key=lambda name: -rows[name].nunique() * pd.api.types.is_numeric_dtype(rows[name])
        )
    return found
