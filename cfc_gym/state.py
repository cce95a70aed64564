"""An online algorithm's memory as plain JSON values, apart from its settings."""

from typing import Any, ClassVar

import numpy as np


class Stateful:
    """Names the attributes that change as an algorithm runs, and saves and restores them.

    The names are part of the stored format: renaming one needs a migration.
    """

    #: Arrays, JSON values or other Statefuls. None means that the state cannot be saved.
    state: ClassVar[tuple[str, ...] | None] = None

    def get_state(self) -> dict[str, Any]:
        if self.state is None:
            raise ValueError(
                f"{type(self).__name__} cannot be saved; list its changing attributes in `state`, "
                "or use another baseline"
            )
        return {name: _plain(getattr(self, name)) for name in self.state}

    def set_state(self, saved: dict[str, Any]) -> None:
        """Restore into a new object that was built with the same settings."""
        for name in self.state or ():
            setattr(self, name, _restored(getattr(self, name), saved[name], name))


def _plain(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.get_state()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _restored(fresh: Any, saved: Any, name: str) -> Any:
    if isinstance(fresh, Stateful):
        fresh.set_state(saved)
        return fresh
    if isinstance(fresh, list):
        return [_restored(one, other, name) for one, other in zip(fresh, saved, strict=True)]
    if isinstance(fresh, np.ndarray | np.generic):
        array = np.array(saved, dtype=fresh.dtype)
        if array.shape != fresh.shape or not np.isfinite(array).all():
            raise ValueError(f"the saved {name} is damaged; restore the state from a copy")
        return array
    return saved
