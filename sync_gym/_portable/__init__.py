"""The portable engine: any `System`, on NumPy, torch or JAX. Read it in this order.

steps: the budget, RK4 and the dwell, as pure functions of arrays.
libraries: what differs between NumPy, torch and JAX.
equations: a system's methods, with their answers checked.
examination: trying a system on a few starts before anything is scored.
ascent: greedy control without derivatives.
loops, jax_loops: many steps of a batch, eagerly or compiled.
episodes, state, laws: the batch that environments and `evaluate` hold, what agents see, and compiled laws.
"""
