"""A combiner's state as JSON values, oldest slot first, and back."""

from typing import Any

import numpy as np

from cfc_gym.combiners.records import State


def _parts(state: State, t: int) -> dict[str, Any]:
    """Views of all that the next step reads, by the names that are stored."""
    accounts, memory = state.accounts[t % 2], state.memory[t % 2]
    return {
        "hits": accounts["hit"],
        "moves": accounts["move"],
        "totals": accounts["total"],
        "says": accounts["say"],
        "faults": state.faults[t % 2],
        **{name: memory[name] for name in memory.dtype.names},
        **{name: state.report[t % 2][name] for name in state.report.dtype.names or ()},
    }


def stored(state: State, t: int) -> dict[str, Any]:
    slots = np.arange(t + 2, t + 1 + len(state.points)) % len(state.points)
    parts = {"points": state.points[slots], "acted": state.acted[slots], **_parts(state, t)}
    return {name: part.tolist() for name, part in parts.items()}


def restore(state: State, saved: dict[str, Any]) -> int:
    """Fill a new state, and return the step that it is then at."""
    t = len(state.points) - 2
    parts = {"points": state.points[:-1], "acted": state.acted[:-1], **_parts(state, t)}
    for name, part in parts.items():
        try:
            array = np.array(saved[name], dtype=np.float64)
        except ValueError:
            array = np.array(np.nan)
        if array.shape != part.shape or not np.isfinite(array).all():
            raise ValueError(f"the saved {name} are damaged; restore the state from a copy")
        part[...] = array
    return t
