"""Matching values to nodes by label."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import product
from typing import Any

import numpy as np

from sync_gym._support.checks import finite

_INTEGER = re.compile(r"[+-]?\d{1,30}([.,]\d*)?([eE][+-]?\d{1,2})?")


def as_integer(label: Any) -> int | None:
    """The whole number that a label spells, as 7, "007" and "7.0" all do."""
    text = str(label).strip()
    if not _INTEGER.fullmatch(text):
        return None
    number = Decimal(text.replace(",", "."))
    return int(number) if number == number.to_integral_value() else None


def is_count(cells: Sequence[str]) -> bool:
    """True for 0, 1, 2, ... or 1, 2, 3, ..., in any order."""
    if not cells or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = sorted(map(int, cells))
    return numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(cells)))


def _spelled(labels: Sequence[Any]) -> list[str]:
    numbers = [as_integer(label) for label in labels]
    return [str(label) for label in (labels if None in numbers else numbers)]


def positions(given: Sequence[Any], wanted: Sequence[Any] | None) -> list[int]:
    """Where in `given` each of the `wanted` labels is. Counts from 0 and from 1 match each other.

    Without `wanted`, counted labels go by their numbers, and others stay as they are.
    """
    if wanted is None or set(given) != set(wanted):
        given, wanted = _spelled(given), None if wanted is None else _spelled(wanted)
    for labels in (given, wanted or ()):
        if len(set(labels)) < len(labels):
            raise ValueError(f"the label {Counter(labels).most_common(1)[0][0]!r} appears twice")
    if wanted is not None and set(wanted) == set(given):
        position = {label: index for index, label in enumerate(given)}
        return [position[label] for label in wanted]
    if wanted is not None and not (len(given) == len(wanted) and is_count(given) and is_count(wanted)):
        extra, missing = (sorted(set(one) - set(other))[:1] for one, other in ((given, wanted), (wanted, given)))
        faults = [*(f"{label!r} is not a node" for label in extra), *(f"{label!r} is missing" for label in missing)]
        raise ValueError(f"its labels do not match the nodes: {', and '.join(faults)}")
    if not is_count(given):
        return list(range(len(given)))
    ranked = sorted(range(len(given)), key=lambda index: int(given[index]))
    first = 0 if wanted is None else min(map(int, wanted))
    return ranked if wanted is None else [ranked[int(label) - first] for label in wanted]


def matched(name: str, given: Iterable[Sequence[Any]], wanted: Iterable[Sequence[Any] | None]) -> list[int]:
    """`positions`, for the first of each side's sets of labels that fit together."""
    errors = []
    for pair in product(given, wanted):
        try:
            return positions(*pair)
        except ValueError as error:
            errors.append(error)
    raise ValueError(f"{name}: {errors[0]}")


def in_node_order(name: str, values: Any, network: Any) -> Any:
    """`values` with each mapping from labels replaced by a row in the order of `network`'s nodes.

    A mapping's values may be columns, and a list may hold one mapping for each row.
    """
    if isinstance(values, list | tuple) and any(isinstance(row, Mapping) for row in values):
        return [in_node_order(name, row, network) for row in values]
    labelled = network is not None and network.labels is not None
    if labelled and type(values).__name__ == "Series" and type(values.index).__name__ != "RangeIndex":
        values = dict(values.items())
    if not isinstance(values, Mapping):
        return values
    if not labelled and not is_count(_spelled(list(values))):
        raise ValueError(f"{name} is a mapping by label, but the oscillators have no labels; number them from 0")
    order = matched(name, [list(values)], network.namings if labelled else [None])
    return np.moveaxis(finite(name, list(values.values()))[order], 0, -1)
