"""Tools for compiled code, which know nothing of oscillators.

simd, shuffles: a vector type of eight numbers, its *lanes*.
vecmath, trigonometry, jax_trigonometry, streams: its mathematics, and random numbers.
jit, helpers, caching, prebuilt: compiling, and not having to.
threads: a pool that survives a fork.
tracing: compiling plain array code.
"""
