# The largest of n keys and, among equal keys, the lowest item. Keys are never NaN.
#
# Node i holds the winner of nodes 2i and 2i + 1, and nodes n to 2n - 1 are the items, in their
# order from left to right. Unlike a heap's, the path of a changed key is known beforehand, so
# replaying it has no branch to mispredict and no load that waits for another.

from libc.stdint cimport INT64_MIN, int64_t
from libc.string cimport memcpy


cdef struct Node:
    int64_t rank  # rises with the key; INT64_MIN once the item has left
    Py_ssize_t item


cdef struct Tournament:
    Node* nodes  # 2n, of which the first is unused
    Py_ssize_t n
    Py_ssize_t leftmost  # the node of item 0


cdef inline Tournament tournament(Node* nodes, Py_ssize_t n) noexcept nogil:
    # It needs `enter` for each item, and then `play`.
    cdef Py_ssize_t leftmost = 1
    while leftmost < n:
        leftmost *= 2
    return Tournament(nodes, n, leftmost)


cdef inline Py_ssize_t leaf(const Tournament* t, Py_ssize_t item) noexcept nogil:
    return t.leftmost + item - t.n * (t.leftmost + item >= 2 * t.n)


cdef inline void enter(Tournament* t, Py_ssize_t item, double key) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &key, sizeof(bits))
    t.nodes[leaf(t, item)] = Node(INT64_MIN - bits if bits < 0 else bits, item)


cdef inline void withdraw(Tournament* t, Py_ssize_t item) noexcept nogil:
    t.nodes[leaf(t, item)].rank = INT64_MIN


cdef inline bint is_in(const Tournament* t, Py_ssize_t item) noexcept nogil:
    return t.nodes[leaf(t, item)].rank != INT64_MIN


cdef inline void play(Tournament* t) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(t.n - 1, 0, -1):
        t.nodes[i] = t.nodes[2 * i + (t.nodes[2 * i + 1].rank > t.nodes[2 * i].rank)]


cdef inline void replay(Tournament* t, Py_ssize_t item) noexcept nogil:
    # After `enter` or `withdraw` of that item alone.
    cdef Node* nodes = t.nodes
    cdef Py_ssize_t loses, i = leaf(t, item)
    cdef int64_t rank = nodes[i].rank
    cdef Node other
    while i > 1:
        other = nodes[i ^ 1]
        loses = other.rank + (i & 1) > rank  # the left one wins a tie
        item ^= (item ^ other.item) & -loses
        rank = max(rank, other.rank)
        i >>= 1
        nodes[i] = Node(rank, item)


cdef inline Py_ssize_t winner(const Tournament* t) noexcept nogil:
    return t.nodes[1].item
