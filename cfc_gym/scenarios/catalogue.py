"""The scenarios by name."""

from collections.abc import Sequence
from typing import Any

from cfc_gym.checks import check_options, lookup
from cfc_gym.scenarios.bodies import Bodies, Lines, NestedBodies
from cfc_gym.scenarios.datacenter import DataCenter
from cfc_gym.scenarios.dispatch import Dispatch
from cfc_gym.scenarios.scenario import Scenario
from cfc_gym.scenarios.tracking import Tracking
from cfc_gym.traces import load_trace

#: Each is also registered with Gymnasium, as cfc_gym/<class name>-v0.
SCENARIOS: dict[str, type[Scenario]] = {
    kind.name: kind for kind in (DataCenter, Dispatch, Tracking, Bodies, NestedBodies, Lines)
}


def check_scenario_options(name: str, options: dict[str, Any]) -> None:
    kind = lookup(SCENARIOS, name, "scenario")
    check_options(kind, options, f"the {name} scenario", positional=0)


def make_scenario(
    name: str | Scenario = "datacenter",
    trace: Any = None,
    columns: str | Sequence[str] | None = None,
    since: Any = None,
    until: Any = None,
    **options: Any,
) -> Scenario:
    """A named scenario on a trace (anything that `load_trace` takes), or on generated data.

    >>> make_scenario("tracking", dim=3, horizon=48).dim
    3
    """
    selected = any(value is not None for value in (columns, since, until))
    if isinstance(name, Scenario):
        if trace is not None or selected or options:
            raise ValueError("a Scenario object is already built; set its options when you make it")
        return name
    kind: Any = lookup(SCENARIOS, name, "scenario")
    if trace is not None:
        options["trace"] = load_trace(trace, columns).between(since, until)
    elif selected:
        raise ValueError("columns, since and until select from a trace; give one (--trace)")
    check_scenario_options(name, options)
    scenario: Scenario = kind(**options)
    return scenario
