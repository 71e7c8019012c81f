from libc.math cimport isfinite

from .heap cimport Entry
from .queue cimport Queue
from .quotas cimport Quotas, has_room
from ..runtime.job cimport Owner, Scratch
from ..gains.state cimport State


cdef enum:
    UNSEEN = -1
    TAKEN = -2
    ROUGH = -3  # the bound is above the gain by an unknown amount


cdef enum Order:
    BY_GAIN
    BY_GAIN_PER_COST


# What the optimizer loops share: the picks, what is known of each gain, and the constraints.
cdef class Search(Owner):
    cdef State state
    cdef object progress
    cdef Py_ssize_t* pool      # the items still in play; a loop may reorder and shrink it
    cdef Py_ssize_t size
    cdef double* bounds        # on each item's gain: by submodularity its last one will do
    cdef Py_ssize_t* stamps    # `picked` when the bound was taken, or one of the above
    cdef bint submodular       # if not, only a fresh bound holds, and no loop may be lazy
    cdef Py_ssize_t* waiting   # a batch on its way to the objective, and its answers
    cdef double* answers
    cdef Py_ssize_t batch_size  # 0 to adapt
    cdef double best_gain       # the largest that `screen` has found in this step
    cdef Scratch contenders
    cdef double usual           # gains that recent steps refreshed

    cdef Py_ssize_t k, picked
    cdef Py_ssize_t* picks
    cdef double* pick_gains
    cdef readonly Py_ssize_t evaluations
    cdef double value
    cdef double value_error  # what rounding has dropped from `value`

    cdef double min_gain, target  # -inf and inf when not given
    cdef double enough            # `target`, less the rounding of the gains
    cdef const double* costs      # NULL, or one an item
    cdef double budget            # what is left of it
    cdef double budget_error      # what rounding has dropped from that
    cdef Quotas quotas

    cdef int refresh(self, const Py_ssize_t* items, Py_ssize_t count) except -1 nogil
    # The same, but an item that cannot be this step's best may get only a bound that shows it.
    cdef int screen(self, const Py_ssize_t* items, Py_ssize_t count) except -1 nogil
    cdef int take(self, Py_ssize_t item) except -1 nogil
    cdef void prune(self) noexcept nogil
    # Each of these two returns the first of its items by (key, lowest index), or -1.
    # The first needs fresh bounds. The second refreshes as few as it can, drops what no longer
    # fits, and gives up once no key is above `least`.
    cdef Py_ssize_t best_fresh(self, const Py_ssize_t* items, Py_ssize_t count,
                               Order order) noexcept nogil
    cdef Py_ssize_t best_lazy(self, Queue* queue, Order order, double least) except -2 nogil
    cdef Py_ssize_t take_stale(self, Queue* queue, Py_ssize_t limit, Entry leader) noexcept nogil
    # At the start of a period, refresh the stale gains that are likely to be needed within it.
    cdef int look_ahead(self, Queue* queue) except -1 nogil
    # Evaluate those of pool[:count] that were never seen, and put them all in the queue.
    cdef int fill(self, Queue* queue, Py_ssize_t count, Order order) except -1 nogil
    # Go through the pool in order and take every item whose gain reaches the threshold.
    cdef int sweep(self, double threshold) except -1 nogil


cdef inline double add_up(double* total, double term) noexcept nogil:
    # Add a term and return what rounding dropped (Knuth's two-sum).
    cdef double before = total[0], after = before + term, added = after - before
    total[0] = after
    return (before - (after - added)) + (term - added) if isfinite(after) else 0


cdef inline Py_ssize_t next_batch(Py_ssize_t least, Py_ssize_t refreshed,
                                  double usual) noexcept nogil:
    # A step that has needed many gains, or follows such steps, will likely need more.
    return max(least, refreshed // 2, 0 if refreshed else <Py_ssize_t>usual // 2)


cdef inline double next_usual(double usual, Py_ssize_t refreshed) noexcept nogil:
    return usual + (min(refreshed, 384) - usual) / 4


cdef inline bint on_target(Search search) noexcept nogil:
    return search.value >= search.target or search.value + search.value_error >= search.enough


cdef inline bint running(Search search) noexcept nogil:
    return search.picked < search.k and not on_target(search)


cdef inline bint fits(Search search, Py_ssize_t item) noexcept nogil:
    # Once false for an item, always false.
    return (search.stamps[item] != TAKEN
            and (search.costs == NULL or search.costs[item] <= search.budget)
            and has_room(&search.quotas, item, -1))
