"""`rerank` for many small queries, which the threads share."""

cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, isfinite
from libc.string cimport memset

import numpy as np

from ..types import Side

from ...capi cimport CSUBMOD_COSINE, CSUBMOD_DOT, csubmod_matrix
from ..runtime.job cimport Job, Owner, start_team
from ..search.spreading cimport Spreading
from ..similarity.pairs cimport Pairs
from ..simd.kernels cimport CS_DOT
from .features cimport EUCLIDEAN, SQEUCLIDEAN, Features, describe, read_matrix
from .small cimport matrix_of
from .support cimport give_back

cnp.import_array()

cdef dict METRICS = {"cosine": CSUBMOD_COSINE, "dot": CSUBMOD_DOT, "euclidean": EUCLIDEAN,
                     "sqeuclidean": SQEUCLIDEAN}
cdef double MOST_PRODUCTS = 1e8  # in one query, which is one task


cdef struct Batch:
    csubmod_matrix first  # query
    Py_ssize_t stride, k
    int metric
    const double* scores
    PyObject** searches  # a Spreading for each thread
    Py_ssize_t* picks
    double* gains
    Py_ssize_t* evaluations
    const Py_ssize_t* glanced  # pairs of rows
    Py_ssize_t pairs
    double* closest


cdef void query_task(void* context, Py_ssize_t query, int thread) noexcept nogil:
    cdef const Batch* batch = <Batch*>context
    cdef csubmod_matrix X = batch.first
    cdef Features f
    X.data = <char*>X.data + query * batch.stride
    memset(&f, 0, sizeof(f))
    if not (read_matrix(&f, &X, NULL) or describe(&f, batch.metric, 1, False, True, NULL)):
        search_in(<Spreading>batch.searches[thread], &f, batch, query)
    give_back(f.memory)


cdef void search_in(Spreading search, const Features* f, const Batch* batch,
                    Py_ssize_t query) noexcept nogil:
    cdef Py_ssize_t i, row, other, first = 0, n = f.points.n
    cdef const double* scores = batch.scores + query * n
    for i in range(n):
        if not isfinite(scores[i]):
            return
        first = i if scores[i] > scores[first] else first
        (<double*>search.bonuses)[i] = (1 - search.weight) * scores[i]
        (<char*>search.empty)[i] = f.points.scales != NULL and f.points.scales[i] == 0
    search.kernels, search.points = f.kernels, f.points
    search.pairs.metric, search.pairs.scale = f.metric, f.scale
    for i in range(batch.pairs):  # while the rows are in cache, and the room for picks is free
        row, other = batch.glanced[2 * i], batch.glanced[2 * i + 1]
        f.kernels.widen_row(&f.points, row, search.picks)
        batch.closest[query] = 1 if search.empty[row] or search.empty[other] else max(
            batch.closest[query], f.kernels.pair(CS_DOT, search.picks, &f.points, other))
    search.restart(True)
    search.steps(batch.k, -INFINITY, INFINITY, None, first, batch.picks + query * batch.k,
                 batch.gains + query * batch.k)
    batch.evaluations[query] = search.evaluations


def rerank(Job job, X, scores, Py_ssize_t k, double weight, bint summed, str metric, glanced):
    """For each query its picks, their keys and its evaluations, which are -1 if it is declined;
    and the largest cosine in the pairs (0, 1), (2, 3), ... of its `glanced` rows, or 1 if one of
    those is all zeros.

    `scores` are flat, and k is from 0 to the rows of a query.
    """
    cdef Batch batch
    cdef Owner owner = Owner()
    cdef Py_ssize_t thread, count = X.shape[0], n = X.shape[1], d = X.shape[2]
    picks, gains = np.zeros((count, k), np.intp), np.zeros((count, k))
    evaluations, closest = np.full(count, -1, np.intp), np.zeros(count)
    if not (metric in METRICS and matrix_of(X, 3, &batch.first)
            and 0 < <double>n * k * (d + 32) <= MOST_PRODUCTS):
        return picks, gains, evaluations, closest
    batch.stride, batch.k, batch.metric = X.strides[0], k, METRICS[metric]
    batch.scores = <double*>owner.hold(scores, cnp.NPY_FLOAT64, count * n)
    batch.picks = <Py_ssize_t*>cnp.PyArray_DATA(picks)
    batch.gains = <double*>cnp.PyArray_DATA(gains)
    batch.evaluations = <Py_ssize_t*>cnp.PyArray_DATA(evaluations)
    batch.glanced = <Py_ssize_t*>owner.hold(glanced, cnp.NPY_INTP, len(glanced))
    batch.pairs, batch.closest = len(glanced) // 2, <double*>cnp.PyArray_DATA(closest)
    cdef int width = min(job.width(1e-10 * count * n * (k + 8) * (d + 32)), count)
    batch.searches = <PyObject**>owner.allocate(width * sizeof(PyObject*))
    # Each is built on one row in float64, which gives it room for either arithmetic, and then
    # turned to one query after another. Only the job of the whole batch looks for Ctrl-C.
    side, searches = Side(np.zeros((1, d))), []
    for thread in range(width):
        searches.append(Spreading(Job(1), Pairs(side, side, 8, "dot", "plain", 0, 1), np.arange(n),
                                  None, np.zeros(n), weight, summed, k, None))
        start_team(&(<Spreading>searches[thread]).job.team, 1)
        (<Spreading>searches[thread]).empty = <char*>owner.allocate(n)
        batch.searches[thread] = <PyObject*>searches[thread]
    with nogil:
        job.run(width, query_task, &batch, count)
    return picks, gains, evaluations, closest
