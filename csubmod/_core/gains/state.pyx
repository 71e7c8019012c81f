"""The interface between optimizers and objectives, and the states made of other things."""

cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.string cimport memcpy

from ..runtime.job cimport Scratch, new_vector

cnp.import_array()


cdef class State(Owner):
    def __init__(self, Job job, Py_ssize_t n, Py_ssize_t batch):
        self.job = job
        self.n = n
        self.batch = batch

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        raise NotImplementedError

    cdef int ceilings(self, const Py_ssize_t* items, Py_ssize_t count,
                      double* out) except -1 nogil:
        return self.gains(items, count, out)

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        raise NotImplementedError

    cdef int add_all(self, const Py_ssize_t* items, Py_ssize_t count,
                     double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            self.job.poll()
            self.gains(items + i, 1, out + i)
            self.add(items[i])
        return 0

    def evaluate(self, items, bint adding=False):
        """The gains of `items`: each on its own, or one after another while adding them."""
        cdef Py_ssize_t count = len(items)
        cdef Owner owner = Owner()
        cdef const Py_ssize_t* rows = <Py_ssize_t*>owner.hold(items, cnp.NPY_INTP, count)
        cdef cnp.ndarray result = new_vector(count, cnp.NPY_FLOAT64)
        cdef double* out = <double*>cnp.PyArray_DATA(result)
        if count:
            with nogil:
                if adding:
                    self.add_all(rows, count, out)
                else:
                    self.gains(rows, count, out)
        return result


cdef enum Question:
    GAINS
    CEILINGS
    ADDITIONS


cdef class Mixture(State):
    """A weighted sum of states."""

    cdef tuple states
    cdef Py_ssize_t count
    cdef PyObject** parts
    cdef const double* weights
    cdef Scratch part_gains

    def __init__(self, Job job, tuple states, weights):
        cdef State state
        cdef Py_ssize_t i
        State.__init__(self, job, states[0].n, 1)
        self.states = states
        self.count = len(states)
        self.weights = <double*>self.hold(weights, cnp.NPY_FLOAT64, self.count)
        self.parts = <PyObject**>self.allocate(self.count * sizeof(PyObject*))
        for i, state in enumerate(states):
            self.parts[i] = <PyObject*>state
            self.batch = max(self.batch, state.batch)
            self.screens |= state.screens

    cdef int combine(self, const Py_ssize_t* items, Py_ssize_t count, double* out,
                     Question question) except -1 nogil:
        cdef Py_ssize_t part, i
        self.reserve(&self.part_gains, count * sizeof(double), 0)
        cdef double* gains = <double*>self.part_gains.data
        for part in range(self.count):
            if question == ADDITIONS:
                (<State>self.parts[part]).add_all(items, count, gains)
            elif question == CEILINGS:
                (<State>self.parts[part]).ceilings(items, count, gains)
            else:
                (<State>self.parts[part]).gains(items, count, gains)
            for i in range(count):
                out[i] = (out[i] if part else 0) + self.weights[part] * gains[i]
        return 0

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        return self.combine(items, count, out, GAINS)

    cdef int ceilings(self, const Py_ssize_t* items, Py_ssize_t count,
                      double* out) except -1 nogil:
        return self.combine(items, count, out, CEILINGS)

    cdef int add_all(self, const Py_ssize_t* items, Py_ssize_t count,
                     double* out) except -1 nogil:
        self.combine(items, count, out, ADDITIONS)
        return self.follow_epochs()

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        cdef Py_ssize_t part
        for part in range(self.count):
            (<State>self.parts[part]).add(item)
        return self.follow_epochs()

    cdef int follow_epochs(self) noexcept nogil:
        cdef Py_ssize_t part
        self.epoch, self.screens = 0, False
        for part in range(self.count):
            self.epoch += (<State>self.parts[part]).epoch
            self.screens |= (<State>self.parts[part]).screens
            self.batch = max(self.batch if part else 1, (<State>self.parts[part]).batch)
            # A part's period may grow. A stale, short one would have the loop scan all items often.
            if part == 0 or (<State>self.parts[part]).period < self.period:
                self.period = (<State>self.parts[part]).period
        return 0


cdef class Callbacks(State):
    """A state written in Python: `gains(items)` returns a checked float64 vector."""

    cdef object on_gains, on_add

    def __init__(self, Job job, Py_ssize_t n, Py_ssize_t batch, gains, add):
        State.__init__(self, job, n, batch)
        self.on_gains = gains
        self.on_add = add

    cdef int ask(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1:
        cdef cnp.ndarray asked = new_vector(count, cnp.NPY_INTP)
        cdef Owner owner = Owner()
        memcpy(cnp.PyArray_DATA(asked), items, count * sizeof(Py_ssize_t))
        answer = self.on_gains(asked)
        memcpy(out, owner.hold(answer, cnp.NPY_FLOAT64, count), count * sizeof(double))
        return 0

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        with gil:
            return self.ask(items, count, out)

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        with gil:
            self.on_add(item)
        return 0
