"""A schedule as functions in LLVM's IR. Of the trace's numbers they hold only sizes, so other values can reuse them.

Each is given the *workspace*, in which an entry is a vector, and a list of the constants' addresses.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from functools import reduce

import numpy as np

from sync_gym._lanes.simd import LANES
from sync_gym._lanes.tracing.graph import FOLDS, ONE, ZERO, Node, Shape, Term
from sync_gym._lanes.tracing.instructions import FLAGS, INSTRUCTIONS, VECTOR, WHOLES, Code, Value, where
from sync_gym._lanes.tracing.schedule import GIVEN, Schedule
from sync_gym._support.checks import Array

_ADDRESSES = f"<{LANES} x double*>"
_SIDE_BY_SIDE = 24  # nodes
_FAULTS = Node("input", ())
Phase = Sequence[tuple[Node, Node]]
"""For some inputs, the node whose values they take at its end. For a memory, its last write."""


class Assembly:
    """The workspace starts with a vector that marks the faulty lanes. `places` says where the `inputs` are."""

    def __init__(self, inputs: Sequence[Node], phases: Sequence[Phase]) -> None:
        self.size, self.work = 1, 0
        """The workspace's vectors, and roughly the instructions that are run."""
        self._free: dict[int, list[int]] = defaultdict(list)
        self._constants: dict[tuple[Node, str], int] = {}
        self.tables: list[Array] = []
        self.places: dict[Node, int] = {_FAULTS: 0}
        for node in inputs:
            self._reserve(node)
        self._schedule = schedule = Schedule([[node for _, node in phase] for phase in phases])
        expiring, declared, functions = defaultdict[int, list[Node]](list), dict[str, None](), []
        for node, last in schedule.last_use.items():
            expiring[last] += [node] * (node.op not in (*GIVEN, "put"))
        for number, phase in enumerate(phases):
            self._code = code = Code()
            for now in range(*schedule.ends[number : number + 2]):
                for shape, nodes in schedule.loops[now].items():
                    self._loop(shape, nodes)
                for node in expiring[now]:
                    self._free[node.size].append(self.places[node])
            for target, node in phase:
                if len(phases) == 1:  # nothing reads it again
                    self.places[target] = self.places[node]
                elif target.op == "input":
                    self._copy(node, self.places[target])
            head = f"define void @phase{number}({VECTOR}* noalias %space, i64* noalias %tables) nounwind {{"
            functions += [head, *code.lines, "ret void\n}"]
            declared |= code.declared
        self.text = "\n".join([*declared, *functions])

    def _reserve(self, node: Node) -> None:
        size = 1 if node.op == "memory" else node.size
        self.places[node] = self._free[size].pop() if self._free[size] else self.size
        self.size = max(self.size, self.places[node] + size)

    def _address(self, node: Node, index: str = "0") -> str:
        first = self._code(f"getelementptr {VECTOR}, {VECTOR}* %space, i64 {self.places[node]}")
        return self._code(f"getelementptr {VECTOR}, {VECTOR}* {first}, i64 {index}")

    def _store(self, node: Node, index: str, value: Value) -> None:
        self._code.lines.append(f"store {VECTOR} {value.name}, {VECTOR}* {(address := self._address(node, index))}")
        self._code.known.pop(f"load {VECTOR}, {VECTOR}* {address}", None)

    def _table(self, node: Node, kind: str = "double") -> str:
        """The address of a constant's entries."""
        if (node, kind) not in self._constants:
            self._constants[node, kind] = len(self.tables)
            self.tables.append(node.data.astype(np.int32) if kind == "i32" else node.data)
        entry = self._code(f"getelementptr i64, i64* %tables, i64 {self._constants[node, kind]}")
        return self._code(f"load i64, i64* {entry}")

    def _entry(self, node: Node, index: str, kind: str = "double") -> str:
        code = self._code
        first = code(f"inttoptr i64 {self._table(node, kind)} to {kind}*")
        entry = code(f"load {kind}, {kind}* {code(f'getelementptr {kind}, {kind}* {first}, i64 {index}')}")
        return code(f"sext i32 {entry} to i64") if kind == "i32" else entry

    def _load(self, node: Node, index: str = "0") -> Value:
        if node in (ZERO.node, ONE.node):
            return self._code.value(float(node.data))
        if node.op == "constant":
            return self._code.splat(self._entry(node, index))
        return Value(self._code, self._code(f"load {VECTOR}, {VECTOR}* {self._address(node, index)}"))

    def _flat(self, indices: Sequence[str], dims: Shape) -> str:
        flat = indices[0] if dims else "0"
        for index, size in zip(indices[1:], dims[1:], strict=True):
            flat = self._code(f"add nsw i64 {self._code(f'mul nsw i64 {flat}, {size}')}, {index}")
        return flat

    def _copy(self, source: Node, place: int) -> None:
        with self._code.loop(0, source.size) as index:
            target = self._code(
                f"getelementptr {VECTOR}, {VECTOR}* %space, i64 {self._code(f'add i64 {index}, {place}')}"
            )
            self._code.lines.append(f"store {VECTOR} {self._load(source, index).name}, {VECTOR}* {target}")

    def _loop(self, shape: Shape, nodes: list[Node]) -> None:
        code = self._code
        self.work += math.prod(shape) * len(nodes)
        code.known.clear()  # a place may hold another node by now
        for node in nodes:
            if self._is_stored(node):
                self._reserve(node)
            if node.op in ("join", "call"):
                (self._join if node.op == "join" else self._call)(node)
            elif _folds_in_memory(node):
                with code.loop(0, node.size) as index:
                    self._store(node, index, code.value(FOLDS[node.op][1]))
        if not (nodes := [node for node in nodes if node.args or node.op == "sparse"]):
            return
        numbers = {one.node: self._load(one.node) for node in nodes for one in node.args if shape and not one.axes}
        with ExitStack() as outer:
            indices = [outer.enter_context(code.loop(0, size)) for size in shape[:-2]]
            if len(shape) < 2:
                return self._innermost(shape, nodes, [indices], numbers)
            # In a short loop, such as a matrix product, each sum would wait for its last term. So rows go side by side.
            rows, width = shape[-2], min(shape[-2], max(1, _SIDE_BY_SIDE // len(nodes)))
            width = 1 if any(node.op == "put" for node in nodes) else width  # the last write to a place must stay
            with code.loop(0, rows // width) as block:
                own = (self._flat([block, str(row)], (rows // width, width)) for row in range(width))
                self._innermost(shape, nodes, [[*indices, row] for row in own], numbers)
            if rows % width:
                self._innermost(
                    shape, nodes, [[*indices, str(row)] for row in range(rows - rows % width, rows)], numbers
                )

    def _is_stored(self, node: Node) -> bool:
        return node in self._schedule.last_use and node.op != "put"

    def _innermost(self, shape: Shape, nodes: list[Node], rows: list[list[str]], numbers: dict[Node, Value]) -> None:
        """The loop over the last axis, for some places along the others. A reduction along it runs in a register."""
        code, along = self._code, [node for node in nodes if node.op in FOLDS and len(shape) - 1 not in node.data]
        sums = [(row, node) for row in rows for node in along]
        running = [code.value(FOLDS[node.op][1]) for _, node in sums] + [code.value(0.0)]  # the last has the faults
        with code.loop(0, shape[-1], running) if shape else nullcontext("") as last:
            for row in rows:
                indices, values = [*row, last][: len(shape)], dict(numbers)
                for node in nodes:
                    values[node] = value = self._computed(node, indices, values)
                    if node in along:
                        at = sums.index((row, node))
                        running[at] = INSTRUCTIONS[FOLDS[node.op][0]](running[at], value)
                    elif self._is_stored(node):
                        self._keep(node, indices, value)
            running[-1] = reduce(lambda faults, holds: where(holds, faults, 1.0), code.checks, running[-1])
        for (row, node), value in zip(sums, running, strict=False):
            self._keep(node, row, value)
        if code.checks:
            self._store(_FAULTS, "0", self._load(_FAULTS) + running[-1])
            code.checks.clear()

    def _keep(self, node: Node, indices: list[str], value: Value) -> None:
        index = self._flat([indices[axis] for axis in node.data] if node.op in FOLDS else indices, node.dims)
        if _folds_in_memory(node):
            value = INSTRUCTIONS[FOLDS[node.op][0]](self._load(node, index), value)
        self._store(node, index, value)

    def _computed(self, node: Node, indices: list[str], values: dict[Node, Value]) -> Value:
        """One entry of `node`, or for a reduction one of its terms."""

        def place(arg: Term) -> str:
            return self._flat([indices[axis] for axis in arg.axes], arg.node.dims)

        if node.op == "sparse":
            return self._row(node, self._flat(indices, node.dims))
        if node.op == "take" and node.args[0].node.op == "constant" and node.whole[0].op not in ("memory", "put"):
            return self._load(node.whole[0], self._entry(node.args[0].node, place(node.args[0]), "i32"))
        given = [values.get(arg.node) or self._load(arg.node, place(arg)) for arg in node.args]
        if node.op in ("take", "put"):
            return self._in_each_lane(node.whole[0], *given)
        return given[0] if node.op in FOLDS else INSTRUCTIONS[node.op](*given)

    def _row(self, node: Node, row: str) -> Value:
        code, (source, starts, columns, weights), total = self._code, node.whole, [self._code.value(0.0)]
        self.work += weights.size
        first, end = (self._entry(starts, at, "i32") for at in (row, code(f"add i64 {row}, 1")))
        with code.loop(first, end, total) as at:
            total[0] += code.splat(self._entry(weights, at)) * self._load(source, self._entry(columns, at, "i32"))
        return total[0]

    def _in_each_lane(self, source: Node, index: Value, written: Value | None = None) -> Value:
        """Read or write at a place that differs between the lanes. A lane without an episode has no memory."""
        code, source = self._code, _unwritten(source)
        if source.op == "memory":
            firsts = code(f"bitcast {VECTOR} {self._load(source).name} to {WHOLES}")
            flags = code(f"icmp ne {WHOLES} {firsts}, zeroinitializer")
            base = f"{_ADDRESSES} {code(f'inttoptr {WHOLES} {firsts} to {_ADDRESSES}')}"
        else:
            lanes = Value(code, "<" + ", ".join(f"double {lane}.0" for lane in range(LANES)) + ">")
            index, flags = index * LANES + lanes, code.value(1.0).flags
            base = f"double* {code(f'bitcast {VECTOR}* {self._address(source)} to double*')}"
        given = (
            (_ADDRESSES, code(f"getelementptr double, {base}, {WHOLES} {index.wholes}")),
            ("i32", "8"),
            (FLAGS, flags),
        )
        kinds = f"v{LANES}f64.v{LANES}p0f64"
        if written is None:
            return Value(code, code.call(VECTOR, f"llvm.masked.gather.{kinds}", *given, (VECTOR, "zeroinitializer")))
        return Value(code, code.call("void", f"llvm.masked.scatter.{kinds}", (VECTOR, written.name), *given))

    def _join(self, node: Node) -> None:
        for part, first in zip(node.whole, np.cumsum([0, *(part.size for part in node.whole)]), strict=False):
            self._copy(part, self.places[node] + first)

    def _call(self, node: Node) -> None:
        code, (memory, function, *given) = self._code, node.whole[: 2 + node.data]
        addresses = code(f"alloca i64, i64 {len(given) + 2}")
        for at, one in enumerate([_unwritten(memory), *given, node]):
            address = self._table(one) if one.op == "table" else code(f"ptrtoint {VECTOR}* {self._address(one)} to i64")
            code.lines.append(f"store i64 {address}, i64* {code(f'getelementptr i64, i64* {addresses}, i64 {at}')}")
        self.work += sum(one.size for one in given)
        callee = code(f"inttoptr i64 {self._entry(function, '0', 'i64')} to void (i64*)*")
        code.lines.append(f"call void {callee}(i64* {addresses})")


def _folds_in_memory(node: Node) -> bool:
    return node.op in FOLDS and node.data != tuple(range(len(node.loop) - 1))


def _unwritten(node: Node) -> Node:
    return _unwritten(node.whole[0]) if node.op == "put" else node
