"""From rows of (source, target, weight) to a matrix."""

from pathlib import Path
from typing import Any

import numpy as np

from sync_gym.network import check_size
from sync_gym.readers.headings import FileOptions, Labels, is_count, logger
from sync_gym.readers.tables import Row, Table, is_number


def edge_list(table: Table, rows: list[Row], options: FileOptions, N: int | None) -> tuple[Any, Labels]:
    from scipy.sparse import coo_array

    weights = table.numbers(rows, 2)[:, 0].tolist() if len(rows[0].cells) == 3 else [1.0] * len(rows)
    edges: dict[tuple[str, ...], float] = {}
    for row, weight in zip(rows, weights, strict=True):
        ends = tuple(_node_label(table, row, cell) for cell in row.cells[:2])
        if ends in edges:
            raise table.error(row, f"the edge {ends[0]} - {ends[1]} is listed twice; merge the two lines")
        edges[ends] = weight
    labels = _node_order(table.path, list(dict.fromkeys(end for ends in edges for end in ends)), N)
    if len({label.casefold().rstrip(".") for label in labels}) < len(labels):
        logger.warning("%s: some names differ only in case or a full stop; they are separate nodes", table.path)
    proper = {ends: weight for ends, weight in edges.items() if ends[0] != ends[1]}
    if options.edges != "directed":
        mutual = [ends for ends in proper if ends[::-1] in proper]
        for ends in mutual:
            if proper[ends] != proper[ends[::-1]]:
                raise ValueError(
                    f"{table.path}: {ends[0]} - {ends[1]} has a different weight each way; pass --edges directed"
                )
        if options.edges == "auto" and 0 < len(mutual) < len(proper):
            raise ValueError(
                f"{table.path} lists some edges both ways and some one way; pass --edges directed or undirected"
            )
        proper |= {ends[::-1]: weight for ends, weight in proper.items()}
    index = {label: position for position, label in enumerate(labels)}
    pulled, pulling = [index[ends[1]] for ends in proper], [index[ends[0]] for ends in proper]
    return coo_array(
        (np.array(list(proper.values())), (np.array(pulled, int), np.array(pulling, int))), (len(labels),) * 2
    ), labels


def _node_label(table: Table, row: Row, cell: str) -> str:
    if is_number(cell) and (number := float(cell.replace(",", "."))) % 1 == 0:
        return str(int(cell) if cell.isdecimal() else int(number))
    if not cell:
        raise table.error(row, "a node's name is empty")
    return cell


def _node_order(path: Path, labels: list[str], N: int | None) -> list[str]:
    """Names keep their order of appearance. Numbers are sorted, and with N may skip isolated nodes."""
    if not all(label.isdecimal() for label in labels):
        return labels
    labels = sorted(labels, key=int)
    if len(labels) == N or (N is None and is_count(labels)):
        return labels
    first, last = min(int(labels[0]), 1), int(labels[-1])
    if N is None or last - first >= N:
        raise ValueError(
            f"{path} has {len(labels)} nodes numbered up to {last}: pass -N {len(labels)} if the numbers are only "
            f"names, or -N {last - first + 1} (or more) if the missing ones are isolated nodes"
        )
    check_size(N, 0)
    return [str(number) for number in range(first, first + N)]
