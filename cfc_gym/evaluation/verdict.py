"""A study in plain sentences, for the terminal and the report alike."""

from cfc_gym.evaluation.results import Results, Row

HEADINGS = ("method", "cost", "× optimum", "95% interval", "worst", "bounds")


def times(ratio: float | None) -> str:
    return "n/a" if ratio is None else f"{ratio:.2f}"


def cells(results: Results, row: Row) -> list[str]:
    """A row under `HEADINGS`."""
    low, high = row["ratio_low"], row["ratio_high"]
    return [
        label(results, row),
        f"{row['cost']:.4g}",
        times(row["ratio"]),
        "n/a" if low is None else f"{low:.2f}–{high:.2f}",
        times(row["worst"]),
        {True: "held", False: "FAILED", None: "none"}[row["bounds_hold"]],
    ]


def label(results: Results, row: Row) -> str:
    """A method's name, with its ε where the study has several."""
    several = len({each["epsilon"] for each in results.rows} - {None}) > 1
    if row["method"] == "baseline":
        return f"baseline ({results.summary['baseline']})"
    return row["method"] + (f" ε={row['epsilon']:g}" if several and row["epsilon"] else "")


def shown(results: Results, shift: str) -> list[Row]:
    """One shift's rows, without the baseline's second row under its own name."""
    twin = results.summary["baseline"]
    return [row for row in results.rows if row["shift"] == shift and row["method"] != twin]


def hardest(results: Results) -> str:
    """The shift under which the policy alone did worst."""
    return max(results.shifts, key=lambda shift: results.row("advice", shift)["ratio"] or 0.0)


def verdict(results: Results) -> list[str]:
    lines = [_comparison(results, "none", "With no shift")]
    if len(results.shifts) > 1 and (shift := hardest(results)) != "none":
        lines.append(_comparison(results, shift, f"Under {shift}, the hardest shift for it,"))
    faults = sum(results.row("advice", shift)["faults"] for shift in results.shifts)
    if faults:
        cause = results.summary["policy_error"] or "the action was not finite"
        lines.append(f"The advice failed at {faults:,} steps ({cause}); the baseline stood in.")
    if results.broken:
        where = ", ".join(f"{row['method']} under {row['shift']}" for row in results.broken)
        return [
            f"A BOUND FAILED: {where}. Do not rely on the guarantee; please report this.",
            *lines,
        ]
    lines.append(f"Guarded at ε = {results.summary['epsilon']:g}: {results.guarantee}")
    if any(row["bounds_hold"] for row in results.rows):
        lines.append("Every promised bound held on every episode.")
    return lines


def _comparison(results: Results, shift: str, opening: str) -> str:
    advice, baseline, guarded = (
        times(results.row(method, shift)["ratio"]) for method in ("advice", "baseline", "guarded")
    )
    return (
        f"{opening} the policy costs {advice} × the optimum, the baseline {baseline}, "
        f"and the guarded policy {guarded}."
    )
