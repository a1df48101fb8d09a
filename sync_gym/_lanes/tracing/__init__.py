"""Compiling plain array code. It is run once on stand-ins for one episode's arrays, and eight episodes then share
each instruction, one in each lane. Read it in this order.

graph: the few kinds of node that all array code becomes.
arrays: `Traced`, the stand-in. NumPy itself works out each shape, kind and index.
ufuncs, functions: NumPy's functions, in terms of those.
derivatives: gradients, by walking the graph backwards.
schedule: which nodes share a loop, and which must be stored.
instructions, assembly: the loops in LLVM's IR.
machine: the IR as machine code, cached on disk.
program: running it on a batch.
"""

from sync_gym._lanes.tracing import functions  # noqa: F401  (it fills the tables of `arrays`)
