"""The native kernel, which speeds up what `paths/` defines in JAX, with its build and its calls.

`kernel/` is one source for the CPU and for CUDA, and each file's first line gives its job. An
operation is written against a *team*, which is whoever plays a trial. On a CPU the team has one
member, whose numbers are SIMD vectors with a trial in each lane. On a GPU its members are threads,
which share the nodes of a level and meet at a barrier. A CPU's tail adds its term to each head,
which reads memory in order. A GPU's head gathers its own terms, which needs no atomic operation.

Unrolling the passes over the graph is slower on a CPU. A ten times looser tolerance would save
only about a tenth of the solver's steps.
"""
