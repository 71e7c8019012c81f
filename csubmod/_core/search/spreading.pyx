"""Greedy steps away from the picks: the largest bonus less a weight times their similarity."""

cimport numpy as cnp
from libc.math cimport INFINITY

from ..runtime.job cimport Job, Owner, kernels_for, new_vector
from ..similarity.pairs cimport Pairs, finished
from ..simd.kernels cimport parts, round_up
from .tournament cimport Node, enter, is_in, play, replay, tournament, winner, withdraw

cnp.import_array()


cdef void catch_up_task(void* context, Py_ssize_t task, int _thread) noexcept nogil:
    (<Spreading>context).catch_up_many(task)


cdef class Spreading(Owner):
    """A row's key is its bonus less `weight` times its largest similarity to a pick, or their sum.

    The largest only rises, so a row catches up on the picks only when its old key is the best.
    `rows` rise, and `known` is each one's similarity to earlier picks, if there are any.
    `empty` marks the rows of zeros, among all rows, if two of those have a similarity of 1.
    """

    def __init__(self, Job job, Pairs pairs, rows, known, bonuses, double weight, bint summed,
                 Py_ssize_t room, empty):
        """`room` is for so many calls of `add` and picks of `run` together."""
        cdef Py_ssize_t count = len(rows)
        self.job, self.pairs, self.weight, self.summed = job, pairs, weight, summed
        self.kernels = kernels_for(pairs.size)
        self.points = pairs.rows
        self.points.shift = NULL
        self.rows = <Py_ssize_t*>self.hold(rows, cnp.NPY_INTP, count)
        self.known = <double*>self.hold(known, cnp.NPY_FLOAT64, count)
        if known is None:
            self.known = <double*>self.allocate(count * sizeof(double))
        self.bonuses = <double*>self.hold(bonuses, cnp.NPY_FLOAT64, count)
        self.seen = <Py_ssize_t*>self.allocate(count * sizeof(Py_ssize_t))
        self.row_bytes = round_up(self.points.d * pairs.size, 64)
        self.picks = <char*>self.allocate(room * self.row_bytes)
        self.empty = <char*>self.hold(empty, cnp.NPY_BOOL, self.points.n)
        self.empty_picks = <char*>self.allocate(room)
        self.keys = tournament(<Node*>self.allocate(2 * count * sizeof(Node)), count)
        self.restart(known is None)

    cdef void restart(self, bint forgetting) noexcept nogil:
        cdef Py_ssize_t i
        self.left, self.picked, self.evaluations = self.keys.n, 0, 0
        for i in range(self.keys.n):
            if forgetting:
                self.known[i] = 0 if self.summed else -INFINITY
            self.seen[i] = 0
            enter(&self.keys, i, self.key(i))

    def add(self, Py_ssize_t row):
        """A pick that is not among `rows`."""
        self.take(row)

    cdef void take(self, Py_ssize_t row) noexcept nogil:
        self.kernels.widen_row(&self.points, row, self.picks + self.picked * self.row_bytes)
        self.empty_picks[self.picked] = self.empty != NULL and self.empty[row]
        self.picked += 1

    cdef void pick(self, Py_ssize_t i) noexcept nogil:
        withdraw(&self.keys, i)
        self.left -= 1
        self.take(self.rows[i])

    cdef inline double key(self, Py_ssize_t i) noexcept nogil:
        cdef double penalty = self.weight * self.known[i] if self.weight else 0
        return (self.bonuses[i] if self.bonuses else 0) - penalty

    cdef inline void see_next(self, Py_ssize_t i) noexcept nogil:
        cdef double s = finished(self.pairs, self.kernels.pair(
            self.pairs.metric.product, self.picks + self.seen[i] * self.row_bytes, &self.points,
            self.rows[i]))
        if self.empty_picks[self.seen[i]] and self.empty[self.rows[i]]:
            s = 1
        self.known[i] = self.known[i] + s if self.summed else max(self.known[i], s)
        self.seen[i] += 1

    cdef void catch_up_many(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(task * self.grain, min((task + 1) * self.grain, self.keys.n)):
            if is_in(&self.keys, i):
                while self.seen[i] < self.picked:
                    self.see_next(i)
                enter(&self.keys, i, self.key(i))

    cdef int catch_up_all(self, Py_ssize_t picks) except -1 nogil:
        cdef double seconds = 4 * self.pairs.cost * self.left * picks
        cdef int width = self.job.width(seconds)
        self.grain = self.job.grain(width, self.keys.n, seconds)
        self.job.run(width, catch_up_task, <void*>self, parts(self.keys.n, self.grain))
        self.evaluations += self.left * picks
        play(&self.keys)
        return 0

    def run(self, Py_ssize_t k, double least=-INFINITY, double most_pairs=INFINITY, progress=None,
            Py_ssize_t first=-1):
        """Up to k picks whose keys are at least `least`: their places in `rows`, and their keys.

        It also ends, after a pick or more, once it has computed `most_pairs` similarities.
        The place `first`, if any, is picked before all others, and its key is its bonus.
        """
        places, keys = new_vector(k, cnp.NPY_INTP), new_vector(k, cnp.NPY_FLOAT64)
        cdef Py_ssize_t* out = <Py_ssize_t*>cnp.PyArray_DATA(places)
        cdef double* out_keys = <double*>cnp.PyArray_DATA(keys)
        with nogil:
            k = self.steps(k, least, most_pairs, progress, first, out, out_keys)
        return places[:k], keys[:k]

    cdef Py_ssize_t steps(self, Py_ssize_t k, double least, double most_pairs, progress,
                          Py_ssize_t first, Py_ssize_t* out, double* out_keys) except -1 nogil:
        cdef Py_ssize_t top, count = 0, next_poll = 0
        cdef double key
        if first >= 0:
            out[0], out_keys[0], count = first, self.bonuses[first], 1
            self.pick(first)
            if progress is not None:
                with gil:
                    progress(1)
        self.catch_up_all(self.picked)
        while count < k and self.left and (self.evaluations < most_pairs or count == 0):
            top = winner(&self.keys)
            key = self.key(top)
            if key < least:
                break
            if self.seen[top] < self.picked:
                while self.seen[top] < self.picked and self.key(top) == key:
                    self.see_next(top)
                    self.evaluations += 1
                enter(&self.keys, top, self.key(top))
                replay(&self.keys, top)
            else:
                out[count], out_keys[count] = top, key
                count += 1
                self.pick(top)
                replay(&self.keys, top)
                if self.summed and count < k:
                    self.catch_up_all(1)
                if progress is not None:
                    with gil:
                        progress(count)
            if self.evaluations >= next_poll:
                next_poll = self.evaluations + 256
                self.job.poll()
        return count
