"""Influence maximization (Kempe, Kleinberg and Tardos 2003) as a compiled csubmod objective.

Each edge passes influence with probability p. We fix a number of worlds in which each edge is
live or not; f(A) is the mean number of nodes that A reaches over live edges.
"""

cimport csubmod.capi as capi
from cpython.pycapsule cimport PyCapsule_New
from libc.stdlib cimport calloc, free

import csubmod
import numpy as np

cdef const capi.csubmod_api* api = capi.csubmod_import()


cdef struct Graph:
    Py_ssize_t nodes, edges, worlds
    const Py_ssize_t* starts   # node v's edges are starts[v] to starts[v + 1]
    const Py_ssize_t* targets
    const unsigned char* live  # worlds by edges


cdef struct Spread:
    const Graph* graph
    Py_ssize_t* queue
    unsigned char* reached     # worlds by nodes


cdef void close_spread(void* state) noexcept nogil:
    free((<Spread*>state).queue)
    free((<Spread*>state).reached)
    free(state)


cdef void* open_spread(void* data) noexcept nogil:
    cdef Spread* spread = <Spread*>calloc(1, sizeof(Spread))
    if spread == NULL:
        return NULL
    spread.graph = <Graph*>data
    spread.queue = <Py_ssize_t*>calloc(spread.graph.nodes, sizeof(Py_ssize_t))
    spread.reached = <unsigned char*>calloc(spread.graph.worlds, spread.graph.nodes)
    if spread.queue == NULL or spread.reached == NULL:
        close_spread(spread)
        return NULL
    return spread


cdef double reach(Spread* spread, Py_ssize_t seed, bint keep) noexcept nogil:
    """The mean number of new nodes that a seed reaches; with `keep` they stay reached."""
    cdef const Graph* graph = spread.graph
    cdef Py_ssize_t world, edge, node, head, tail, total = 0
    cdef unsigned char* reached
    for world in range(graph.worlds):
        reached = spread.reached + world * graph.nodes
        if reached[seed]:
            continue
        reached[seed] = True
        spread.queue[0] = seed
        head, tail = 0, 1
        while head < tail:
            node = spread.queue[head]
            head += 1
            for edge in range(graph.starts[node], graph.starts[node + 1]):
                if graph.live[world * graph.edges + edge] and not reached[graph.targets[edge]]:
                    reached[graph.targets[edge]] = True
                    spread.queue[tail] = graph.targets[edge]
                    tail += 1
        total += tail
        for head in range(tail):
            reached[spread.queue[head]] = keep
    return <double>total / graph.worlds


cdef int gains(void* state, const Py_ssize_t* items, Py_ssize_t count, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = reach(<Spread*>state, items[i], False)
    return 0


cdef int add(void* state, Py_ssize_t item) noexcept nogil:
    reach(<Spread*>state, item, True)
    return 0


cdef class _Compiled:
    """Owns the struct and the arrays that it points into."""

    cdef Graph graph
    cdef capi.csubmod_objective objective
    cdef object arrays

    def __init__(self, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] targets,
                 const unsigned char[:, ::1] live):
        self.arrays = starts, targets, live
        self.graph = Graph(len(starts) - 1, len(targets), len(live), &starts[0], &targets[0],
                           &live[0, 0])
        self.objective = capi.csubmod_objective(
            capi.CSUBMOD_ABI_VERSION, self.graph.nodes, &self.graph, open_spread, gains, add,
            close_spread)

    def capsule(self):
        return PyCapsule_New(&self.objective, capi.CSUBMOD_OBJECTIVE_CAPSULE, NULL)


class Influence(csubmod.Objective):
    """For any csubmod optimizer. `edges` has one (source, target) a row."""

    monotone = True

    def __init__(self, n, edges, p, worlds=100, rng=None):
        edges = np.asarray(edges, np.intp)
        if edges.min() < 0 or edges.max() >= n:
            raise ValueError(f"edges must join nodes 0 to {n - 1}")
        self.n = n
        self.edges = edges[np.argsort(edges[:, 0], kind="stable")]
        self.live = np.random.default_rng(rng).random((worlds, len(edges))) < p
        starts = np.searchsorted(self.edges[:, 0], np.arange(n + 1))
        self._compiled = _Compiled(starts, self.edges[:, 1].copy(), self.live.view(np.uint8))
        self.capsule = self._compiled.capsule()


def best_seeds(influence, Py_ssize_t k, double epsilon=0.01, unsigned long long seed=0):
    """The other direction: stochastic greedy called from this module's own nogil code."""
    cdef _Compiled compiled = influence._compiled
    cdef Py_ssize_t[::1] seeds = np.empty(k + 1, np.intp)
    cdef capi.csubmod_options options
    cdef capi.csubmod_result result
    result.indices = &seeds[0]
    result.gains = NULL
    with nogil:
        options = capi.csubmod_defaults(capi.CSUBMOD_STOCHASTIC_GREEDY, k)
        options.epsilon = epsilon
        options.seed = seed
        api.maximize(&compiled.objective, &options, &result)
    return np.asarray(seeds[:result.count]), result.value
