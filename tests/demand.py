"""Small traces for the tests."""

import csv

import numpy as np


def daily_demand(rows=1920, minutes=30, seed=0):
    days = np.arange(rows) * minutes / 1440
    noise = np.random.default_rng(seed).normal(0, 4, rows)
    return (100 + 50 * np.sin(2 * np.pi * days) + noise).round(3)


def write_demand(path, values=None, column="load", minutes=30, start="2024-01-01T00:00"):
    values = daily_demand(minutes=minutes) if values is None else values
    times = np.datetime64(start) + minutes * np.arange(len(values))
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("timestamp", column), *zip(times, values, strict=True)])
    return path
