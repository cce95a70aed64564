"""Units after a number, which dashboards scale from cell to cell: 870 ms, then 1.1 s."""

import re

_SI = {"n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0}
_LARGE = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_BINARY = {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", start=1)}
_WORDS = {"Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_SECONDS = {"sec": 1, "min": 60, "hour": 3_600, "day": 86_400, "week": 604_800, "year": 31_536_000}
_COUNTED = ("req", "reqs", "rps", "ops", "iops", "pps", "rpm", "c", "p", "rd", "wr", "io", "msg")
_UNSCALED = ("%", "°", "°C", "°F", "EUR", "USD", "GBP", "CHF", "t", *"$€£¥₹")


def _scaled(base: str, *prefixes: dict[str, float]) -> dict[str, float]:
    return {prefix + base: size for table in prefixes for prefix, size in table.items()}


# The sizes of the units of each quantity. "m" belongs to two; a column's other units decide.
_QUANTITIES: list[dict[str, float]] = [
    _LARGE | _BINARY | _WORDS,
    _scaled("s", _SI)
    | {word + plural: size for word, size in _SECONDS.items() for plural in ("", "s")}
    | {"m": 60, "h": 3_600, "hr": 3_600, "d": 86_400},
    {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3},
    {"mg": 1e-3, "g": 1.0, "kg": 1e3},
    *(_scaled(base, _LARGE, _BINARY) for base in ("B", "Bps", "b", "bit", "bps")),
    *(_scaled(base, _LARGE, {"m": 1e-3}) for base in ("W", "Wh", "VA", "V", "A", "Hz", "J")),
    # Counts have a prefix of their own: "1.2K req/s".
    *(_scaled(base, _LARGE, {"K ": 1e3, "M ": 1e6, "B ": 1e9, "T ": 1e12}) for base in _COUNTED),
    *({unit: 1.0} for unit in _UNSCALED),
]
_KNOWN = {unit for sizes in _QUANTITIES for unit in sizes} - {""}
# These count only before a slash, since "3c" and "5p" are labels more often than numbers.
_RATES = {unit for unit in _KNOWN if re.search(r"(?:^|[kKMGTP ])[cp]$", unit)}

UNIT = "(?:(?:{})(?:/[A-Za-z]+)?|(?:{})/[a-z]+)".format(
    *("|".join(sorted(units)).replace("$", "[$]") for units in (_KNOWN - _RATES, _RATES))
)


def sizes(units: list[str]) -> list[float] | None:
    """Each unit in terms of the first, or None if they do not measure the same thing.

    >>> sizes(["MiB/s", "GiB/s"]), sizes(["kW", "kWh"])
    ([1.0, 1024.0], None)
    """
    heads, _, pers = zip(*(unit.partition("/") for unit in units), strict=True)
    for quantity in _QUANTITIES:
        if len(set(pers)) == 1 and all(head in quantity for head in heads):
            return [quantity[head] / quantity[heads[0]] for head in heads]
    return None


def multiplier(unit: str) -> float:
    """How many a unit such as "K" or "K req/s" stands for; 1 for any other."""
    head = unit.partition(" ")[0]
    return 1e9 if unit.startswith("B ") else _QUANTITIES[0].get(head, 1.0)
