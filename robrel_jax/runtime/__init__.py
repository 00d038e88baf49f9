"""How kernels are run: all that knows of tracers, padding, XLA's options and the cache on disk.

A kernel is made of *stages*, which are plain JAX functions, and of *glue*, which arranges the arrays between them.
It runs in one of two ways.

- **In stages**, when its numbers are concrete. Each stage is compiled on its own for padded shapes, and the glue runs
  in NumPy and Python loops. An edited model meets the same shapes, and so compiles nothing.
- **As one graph**, under jit, vmap or grad. The glue then runs in jax.numpy and lax's loops, and nothing is padded.
"""
