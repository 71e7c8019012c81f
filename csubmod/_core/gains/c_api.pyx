"""Both directions of the C interface: users' objectives in, the optimizers and ours out."""

cimport cython
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_IsValid, PyCapsule_New
from libc.math cimport isnan
from libc.string cimport memcpy, strncpy

from ...capi cimport (CSUBMOD_ABI_VERSION, CSUBMOD_OBJECTIVE_CAPSULE, CSUBMOD_UNSET, csubmod_api,
                      csubmod_objective, csubmod_options, csubmod_result)
from ..bare.greedy cimport maximize_nogil
from ..bare.objectives cimport exemplar_clustering, facility_location, log_det, release
from ..runtime.job cimport Job, new_vector
from .state cimport State

cnp.import_array()


cdef extern from "Python.h":
    int raise_if_set "!!PyErr_Occurred"() except 1

cdef enum:
    STRETCH = 16  # a user's gains between two looks at the clock
cdef object run_optimizer


@cython.no_gc_clear  # `owner` must outlive the call of `close`
cdef class CapsuleState(State):
    """One state of the csubmod_objective in `owner.capsule`."""

    cdef object owner, capsule
    cdef csubmod_objective objective
    cdef void* state

    def __init__(self, Job job, owner):
        self.owner = owner
        self.capsule = owner.capsule
        if not PyCapsule_IsValid(self.capsule, CSUBMOD_OBJECTIVE_CAPSULE):
            raise TypeError("capsule must be a PyCapsule named 'csubmod.objective'; see csubmod.h")
        cdef csubmod_objective* given = <csubmod_objective*>PyCapsule_GetPointer(
            self.capsule, CSUBMOD_OBJECTIVE_CAPSULE)
        check_version(given.version, "csubmod_objective")
        if not (given.open and given.gains and given.add and given.close):
            raise ValueError("csubmod_objective has a NULL function; set all four")
        if given.n != owner.n:
            raise ValueError(f"the objective's n is {owner.n}, but its capsule's is {given.n}")
        State.__init__(self, job, given.n, 1)
        self.objective = given[0]
        with nogil:
            self.state = self.objective.open(self.objective.data)
        if not self.state:
            raise_if_set()
            raise MemoryError("the objective's open() returned NULL")

    cdef void close_once(self) noexcept:
        if self.state:
            self.objective.close(self.state)
            self.state = NULL

    def close(self):
        self.close_once()

    def __dealloc__(self):
        self.close_once()

    cdef int check(self, int status, const char* name) except -1 nogil:
        if status:
            with gil:
                raise_if_set()
                raise RuntimeError(f"the objective's {name.decode()}() returned {status}")
        return self.job.poll()

    cdef int gains(self, const Py_ssize_t* items, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t done = 0
        while done < count:
            self.check(self.objective.gains(self.state, items + done,
                                            min(<Py_ssize_t>STRETCH, count - done), out + done),
                       b"gains")
            done += STRETCH
        return 0

    cdef int add(self, Py_ssize_t item) except -1 nogil:
        return self.check(self.objective.add(self.state, item), b"add")


cdef int check_version(unsigned version, str name) except -1:
    if not 1 <= version <= CSUBMOD_ABI_VERSION:
        raise ValueError(
            f"{name} has version {version}, and this csubmod knows 1 to {CSUBMOD_ABI_VERSION}; "
            "set it to CSUBMOD_ABI_VERSION, or upgrade csubmod"
        )
    return 0


cdef object copied(const void* values, Py_ssize_t count, int typenum):
    if not values:
        return None
    cdef cnp.ndarray array = new_vector(count, typenum)
    memcpy(cnp.PyArray_DATA(array), values, array.nbytes)
    return array


cdef object counted(const Py_ssize_t* values, Py_ssize_t count, str name):
    if not values and count in (0, CSUBMOD_UNSET):
        return new_vector(0, cnp.NPY_INTP) if count == 0 else None
    if not values or count < 0:
        raise ValueError(f"{name} needs both its pointer and its count")
    return copied(values, count, cnp.NPY_INTP)


cdef object given(double value):
    return None if isnan(value) else value


cdef int solve(const csubmod_objective* objective, const csubmod_options* options,
               csubmod_result* result) except -1:
    cdef Py_ssize_t i
    if not (objective and options and result and (result.indices or options.k == 0)):
        raise ValueError("maximize needs an objective, options, and a result with room for indices")
    check_version(options.version, "csubmod_options")
    quotas = counted(options.quotas, options.quota_count, "quotas")
    selection = run_optimizer(
        PyCapsule_New(<void*>objective, CSUBMOD_OBJECTIVE_CAPSULE, NULL), objective.n,
        options.optimizer, None if options.k == CSUBMOD_UNSET else options.k, options.seed,
        {
            "epsilon": given(options.epsilon),
            "p": given(options.p),
            "initial": counted(options.initial, options.initial_count, "initial"),
            "candidates": counted(options.candidates, options.candidate_count, "candidates"),
            "min_gain": given(options.min_gain),
            "target": given(options.target),
            "costs": copied(options.costs, objective.n, cnp.NPY_FLOAT64),
            "budget": given(options.budget),
            "groups": copied(options.groups, objective.n, cnp.NPY_INTP),
            "quotas": None if quotas is None else dict(enumerate(quotas.tolist())),
            "batch_size": options.batch_size or None,
        })
    for i in range(len(selection)):
        result.indices[i] = selection.indices[i]
        if result.gains:
            result.gains[i] = selection.gains[i]
    result.count = len(selection)
    result.value = selection.value
    result.evaluations = selection.evaluations
    result.error[0] = 0
    return 0


cdef int maximize(const csubmod_objective* objective, const csubmod_options* options,
                  csubmod_result* result) except -1 with gil:
    # One hold of the GIL: on a thread that is not Python's, the exception goes with it.
    try:
        return solve(objective, options, result)
    except BaseException as error:
        if result:
            message = f"{type(error).__name__}: {error}".encode("ascii", "replace")
            strncpy(result.error, message, sizeof(result.error) - 1)
            result.error[sizeof(result.error) - 1] = 0
            result.count = 0
        raise


cdef csubmod_api table = csubmod_api(CSUBMOD_ABI_VERSION, maximize, maximize_nogil,
                                     facility_location, exemplar_clustering, log_det, release)


def export(run):
    """The capsule that C code imports. Its `maximize` hands each call to `run`."""
    global run_optimizer
    run_optimizer = run
    return PyCapsule_New(&table, "csubmod._C_API", NULL)
