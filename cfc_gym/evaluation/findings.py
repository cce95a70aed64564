"""What a study found, and the questions that a report asks of it."""

from dataclasses import dataclass, field
from typing import Any

from cfc_gym.combiners import COMBINERS, Guarantee
from cfc_gym.combiners.guarantee import ExpectedGuarantee

Row = dict[str, Any]

#: The rows that every study has. The policy alone is stored as "advice".
OWN = ("advice", "baseline", "guarded")


@dataclass
class Findings:
    """`rows` holds a dict for each shift, policy, method and ε; docs/evaluation.md lists the keys.

    Files that the first release wrote lack some keys, so readers ask for those with `get`.
    """

    summary: dict[str, Any]
    rows: list[Row] = field(default_factory=list)
    tradeoff: list[Row] = field(default_factory=list)
    timelines: dict[str, dict[str, list[Any]]] = field(default_factory=dict)

    @property
    def shifts(self) -> list[str]:
        return list(self.timelines)

    @property
    def policies(self) -> list[str]:
        """Their names, in the order in which they were given."""
        return list(self.summary.get("policies", ["policy"]))

    @property
    def warnings(self) -> list[str]:
        """All that was warned of while the data and the policies were read and scored."""
        return list(self.summary.get("warnings", []))

    def row(
        self,
        method: str,
        shift: str = "none",
        epsilon: float | None = None,
        policy: str | None = None,
    ) -> Row:
        """The row of one method, by default at the first ε and for the first policy."""
        if policy is not None and policy not in self.policies:
            raise ValueError(f"there is no policy {policy!r}; choose from {self.policies}")
        for row in self.rows:
            named = (row["method"], row["shift"]) == (method, shift)
            its_own = policy is None or row.get("policy") in (None, policy)
            if named and its_own and epsilon in (None, row["epsilon"]):
                return row
        raise ValueError(f"there is no row for {method!r} under {shift!r}; see .rows")

    @property
    def guarantee(self) -> Guarantee:
        """What `guarded` promised at the first ε, for every policy and under every shift."""
        rows = [self.row("guarded", s, policy=p) for s in self.shifts for p in self.policies]

        def weakest(key: str) -> Any:
            values: list[Any] = [row.get(key) for row in rows]
            return None if None in values else max(values)

        kind = ExpectedGuarantee if rows[0].get("in_expectation") else Guarantee
        factors = weakest("consistency"), weakest("robustness")
        rest = weakest("baseline_ratio"), weakest("window")
        return kind(*factors, weakest("additive") or 0.0, *rest)

    @property
    def broken(self) -> list[Row]:
        """The rows in which a promised bound failed. It should be empty."""
        return [row for row in self.rows if row["bounds_hold"] is False]


def is_rival(row: Row, baseline: str) -> bool:
    """Whether a row owes nothing to the policy or the guard, whose baseline has this name."""
    return row["method"] not in (*OWN, baseline, *COMBINERS)


def rivals(findings: Findings, shift: str) -> list[Row]:
    """One shift's rivals, the cheapest first."""
    baseline = findings.summary["baseline"]
    found = [row for row in findings.rows if row["shift"] == shift and is_rival(row, baseline)]
    return sorted(found, key=lambda row: row["cost"])


def quotient(cost: float, reference: float) -> float | None:
    """cost / reference; 1 if both are zero, and None if only the reference is."""
    if reference > 0:
        return float(cost / reference)
    return 1.0 if cost == 0 else None
