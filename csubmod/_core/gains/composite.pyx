"""States that hand each item, or each stretch of a run, to another state."""

cimport numpy as cnp
from cpython.ref cimport PyObject

from ..runtime.job cimport Job, Scratch
from .state cimport State

cnp.import_array()


cdef struct Part:
    PyObject* state
    double weight
    Py_ssize_t added    # items so far
    Py_ssize_t waiting  # in the batch: 1 + the place of its last item, or 0


cdef struct Known:
    double gain
    Py_ssize_t added  # 1 + its part's `added` when that gain was taken


cdef class Partitioned(State):
    """Item j is item places[j] of states[labels[j]], or gains nothing if its label is -1.

    A pick changes only its own part, so the others' gains are remembered.
    """

    cdef tuple states
    cdef Part* parts
    cdef const Py_ssize_t* labels
    cdef const Py_ssize_t* places
    cdef Known* known
    cdef Scratch scratch

    def __init__(self, Job job, tuple states, weights, labels, places):
        cdef State state
        cdef Py_ssize_t i
        State.__init__(self, job, len(labels), 1)
        self.states = states
        self.labels = <Py_ssize_t*>self.hold(labels, cnp.NPY_INTP, self.n)
        self.places = <Py_ssize_t*>self.hold(places, cnp.NPY_INTP, self.n)
        self.parts = <Part*>self.allocate(len(states) * sizeof(Part))
        self.known = <Known*>self.zeros(self.n * sizeof(Known)) if len(states) > 1 else NULL
        for i, state in enumerate(states):
            self.parts[i] = Part(<PyObject*>state, weights[i], 0, 0)
            self.batch = max(self.batch, state.batch)

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        return self.share_out(items, count, out, False)

    cdef int add_all(self, const Py_ssize_t* items, Py_ssize_t count,
                     double* out) except -1 nogil:
        return self.share_out(items, count, out, True)

    cdef int share_out(self, const Py_ssize_t* items, Py_ssize_t count, double* out,
                       bint adding) except -1 nogil:
        self.reserve(&self.scratch, 4 * count * sizeof(double), 0)
        cdef double* answers = <double*>self.scratch.data
        cdef Py_ssize_t* later = <Py_ssize_t*>(answers + count)  # links a part's items, in order
        cdef Py_ssize_t* asked = later + count
        cdef Py_ssize_t* places = asked + count
        cdef Py_ssize_t i, j, size
        cdef Part* part
        for i in range(count - 1, -1, -1):
            out[i] = 0
            if self.labels[items[i]] < 0:
                continue
            part = &self.parts[self.labels[items[i]]]
            if self.known and not adding and self.known[items[i]].added == part.added + 1:
                out[i] = self.known[items[i]].gain
            else:
                later[i], part.waiting = part.waiting, i + 1
        for i in range(count):
            if self.labels[items[i]] < 0 or not self.parts[self.labels[items[i]]].waiting:
                continue
            part, size = &self.parts[self.labels[items[i]]], 0
            while part.waiting:
                places[size] = part.waiting - 1
                asked[size] = self.places[items[places[size]]]
                part.waiting = later[places[size]]
                size += 1
            self.job.poll()
            if adding:
                self.epoch -= (<State>part.state).epoch
                (<State>part.state).add_all(asked, size, answers)
                self.epoch += (<State>part.state).epoch
            else:
                (<State>part.state).gains(asked, size, answers)
            for j in range(size):
                out[places[j]] = part.weight * answers[j]
                if self.known:
                    self.known[items[places[j]]] = Known(out[places[j]], part.added + 1)
            part.added += adding * size
        return 0

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        if self.labels[item] < 0:
            return 0
        cdef Part* part = &self.parts[self.labels[item]]
        self.epoch -= (<State>part.state).epoch
        (<State>part.state).add(self.places[item])
        self.epoch += (<State>part.state).epoch
        part.added += 1
        return 0


cdef class Staged(State):
    """The gains of `first` for `length` additions, and then those of `second`."""

    cdef State first, second
    cdef Py_ssize_t left

    def __init__(self, Job job, State first, State second, Py_ssize_t length):
        State.__init__(self, job, first.n, first.batch)
        self.first = first
        self.second = second
        self.left = length

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        if self.left:
            return self.first.gains(items, count, out)
        return self.second.gains(items, count, out)

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        if self.left:
            self.first.add(item)
            self.left -= 1
            if self.left == 0:
                self.epoch += 1
                self.batch = self.second.batch
                with gil:
                    self.first = None
        self.epoch -= self.second.epoch
        self.second.add(item)
        self.epoch += self.second.epoch
        self.period = 0 if self.left else self.second.period
        return 0
