"""The portable engine: any `System`, on Numba, NumPy, torch or JAX. Read it in this order.

steps: the budget, RK4 and the dwell, as pure functions of arrays.
libraries, numba_library, jax_library: what differs between them.
equations: a system's methods, with their answers checked.
slopes: how a push moves the margin, by finite differences.
examination, neglect: trying a system on a few starts before anything is scored.
ascent: greedy control, by those differences or from a trace.
loops, numba_loops, jax_loops: many steps of a batch, eagerly or compiled.
stored, episodes: the batch that environments and `evaluate` hold, and driving it.
laws: a compiled law on this engine.
traced: a problem with traced numbers, for the JAX environment.
"""
