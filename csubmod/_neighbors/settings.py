"""Every number that steers the search for neighbours, and `select` above it, in one record.

The defaults hold at an effort of 1, and `settings_for` fits them to one problem. To try another
value, give a record in the place of `effort`, as in `select(X, k, effort=Settings(base=8))`. That
is how the tests reach a mechanism with few rows, and how `python -m bench.ablate` makes the table
in docs/scaling-figures.md, which the notes below call "the ablation".
"""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from .._core.types import Doubles
from .._input import arguments

ENTRY_BYTES = 12  # while a list is searched, and again once it is stored both ways
CLIENT_BYTES = 128  # what a client takes beside its list
SHORTEST = 4  # entries, below which a list is of no use


@dataclass(frozen=True)
class Settings:
    effort: float = 1.0
    """The user's `effort`. Each call aims to lose a fixed share over this."""

    memory: int = 2**62
    """The bytes that the lists and the head may take. The objective's `memory` gives it."""

    page_cache: int | None = None
    """The bytes in which the system can cache a memory map, or None to ask it."""

    # The search.

    exact_rows: int = 4096
    """If either side has at most so many rows, all pairs are compared. A search would spend as
    much on its cells and on the few thousand rows that each client visits."""

    exact_products: float = 2e10
    """The same for a number of multiply-adds in all: about a third of a second on one thread."""

    cells: float = 1.5
    """Cells for each square root of the number of rows. More cells fit the rows better, but
    ranking them takes longer, and each visit has a fixed cost. From the ablation."""

    trained: int = 40
    """Rows of the k-means sample for each cell. Fewer give worse cells and so a wider search,
    and more take longer to train. On the patches, 24 needed a seventh more visits than 48."""

    rounds: int = 4
    """Rounds of k-means, which trade in the same way. From the ablation."""

    reach: float = 5
    """How many times wider or narrower than the median one client's search may be. With 1 all are
    alike, and need a quarter more comparisons for the same misses. See `Index.reach`."""

    sample: int = 500
    """Clients that are compared with every row, to learn what the search misses. With 500 that
    measure errs by about a tenth of itself. It grows with the root of the effort."""

    overhead: float = 1.5
    """What a product in a cell costs, over one in a scan of all pairs. It decides when the search
    gives up its cells, at about three tenths of the rows. On the sketches, which need nearly that
    many, the two ways took the same time for a tenth of the rows."""

    most_rows: float = 100_000
    """The most rows that a client is compared with, times the effort: about ten times the usual
    work. Beyond it the call warns, and returns what it has."""

    rounded_features: float = 24
    """From so many features on, products may be taken in 8 bits. Below it floats were as fast."""

    blur: float = 0.15
    """8 bits serve if they err by at most this share of the spread among a client's nearest
    neighbours. A larger share saves time on clumped rows, until the lists get the wrong rows."""

    # The lists of `select`. Rank q of the lists decides the picks around the (n / q)-th.

    advantage: float = 3
    """How many times faster than exact greedy the lists must promise to be. It is above 1 since
    an exact answer is worth some time. With 0 every shortcut is taken, however few the rows are."""

    base: int = 16
    """Entries that every client lists. Time and memory grow with it, and a shorter base loses lead
    once a tenth of the rows is picked. From the ablation."""

    density: float = 6
    """Beyond the base, how many clients list each candidate at each rank: a share density / q of
    the lists reach rank q. A lower density makes the gains noisier. From the ablation."""

    dense_ranks: float = 128
    """The rank beyond which the density falls, to a quarter at most. The far ranks only tell the
    head where to look, and find groups that are larger than all other lists. 300 kept no more."""

    deepest: int = 16_384
    """The length of the longest lists. A group of near-copies beyond it may go unseen."""

    caution: float = 0.6
    """A rank that one list in x reaches counts for x ** -caution of its due, since it is noisy and
    the nearer ranks tell much the same. With 0 the surrogate is unbiased. It is halved up to
    20 features, where far ranks tell more. From the ablation."""

    missed: float = 0.12
    """What the neighbours that the search misses may be worth, as a share of a typical gain. It
    sets the search's width, and so most of the time. It is halved by the time that a tenth of the
    rows is picked. With twice as much, two workloads of the ablation fall short of 98%."""

    # The head, and the score.

    head: int = 128
    """How many of the first picks are made from a shortlist, at least. Its cost grows with its
    square, so it can grow with the root of n. Without it, k = 0.1% lost 7 to 12 points."""

    shortlist: int = 6
    """Rows of the shortlist for each of the head's picks; a third more if the head makes all the
    picks. From the ablation."""

    judges: float = 100
    """Clients that judge the shortlist, for each of the head's picks; three times as many if the
    head makes all the picks. Fewer are quicker, and noisier. From the ablation."""

    exact_picks: int = 1500
    """Up to so many picks are compared with every client, which a search would hardly beat. Of a
    longer selection, a sixth of this number get exact gains."""

    checked: int = 1000
    """Clients that are compared with every pick, to check the assignment and to measure the lead.
    With 1,000 that measure errs by about 0.3 points."""

    # The two stages.

    region: int = 256 << 20
    """The most bytes for a region's rows and lists. It is fixed, so that no machine's size changes
    the picks. One machine takes two stages for a small k once its lists are four times this."""

    copies: float = 2
    """In how many regions a row lies, on average. The first stage's time and traffic grow with it,
    and with fewer a region overlooks what a row does for clients across its border."""

    pool: float = 3
    """Rows of the pool for each pick. A larger one forgives more of the first stage's errors, and
    makes the second stage's search longer. As k falls from a tenth to a hundredth of the rows it
    doubles, and the copies beyond the first are halved."""

    slack: float = 0.35
    """On Dask, by what share an early pick's gain may be below the best, so that greedy needs fewer
    rounds. On the small patches in 40 regions it took 19 rounds where 0 took 28, and the value fell
    by five millionths."""

    @classmethod
    def of(cls, effort: object) -> "Settings":
        if isinstance(effort, cls):
            return effort
        return cls(arguments.real(effort, "effort", "(0, inf]"))

    def is_cheap(self, candidates: int, clients: int, features: int) -> bool:
        """Whether a search should be exact."""
        is_few = min(candidates, clients) <= self.exact_rows or self.effort == math.inf
        return is_few or candidates * clients * (features + 32) < self.exact_products

    def most_exact(self) -> int:
        """The most picks that are compared with every client."""
        return int(self.exact_picks * min(max(self.effort, 1), 2**31))

    def one_in(self) -> Doubles:
        """For each rank q from 1 on: one in how many lists has more than q entries."""
        q = np.arange(1.0, self.deepest + 1)
        one_in = q / self.density * np.clip(q / self.dense_ranks, 1, 4)
        return np.where(q < self.base, 0, one_in)

    def entries(self) -> float:
        """The mean length of a list."""
        return 1 + float((1 / np.maximum(self.one_in(), 1)).sum())

    def list_bytes(self, clients: int) -> int:
        return int(clients * (ENTRY_BYTES * self.entries() + CLIENT_BYTES))

    def spare(self, clients: int) -> int:
        """The bytes that a search may take beside the lists, for clients in 8 bits and visits."""
        size = self.list_bytes(clients)
        return max(min(self.memory - size, 700 * clients), size // 8)


def settings_for(given: Settings, n: int, m: int, d: int, k: int, earlier: int) -> Settings:
    """Those of k picks on top of `earlier` ones: n candidates, m clients, d features."""
    effort, picks = min(max(given.effort, 0.4), 50), k + earlier
    head = min(max(given.head, given.head * math.sqrt(n) / 320), n / 8 / given.shortlist)
    is_all = k <= head  # then the lists only make the shortlist, and may be rougher
    rank = n / max(picks, head)  # that of a client's best pick, about
    # Few candidates have many clients each, so their lists can be short. But they may be a pool,
    # which has lost something already, so the search should miss less.
    is_pool = n < m / 2
    given = _warmed(given, warm := warmth(max(k, head), earlier))
    base = min(given.base, 2.7 * rank, 10 if is_pool else math.inf) * (1 + warm)
    # The fewer the picks, the deeper the ranks that decide them, and the more their noise harms.
    noise = 1 if is_all else (min(max(rank, 16), 200) / 16) ** 0.45
    # The more rows are picked, the less greedy is ahead of random picks, and the more a miss costs.
    crowding = (1 + 5 * picks / math.sqrt(n * max(n, m))) ** 2 + 1.5 * is_pool
    return replace(
        given,
        base=max(round(base * min(max(effort, 1), 4) ** 0.3), SHORTEST),
        density=given.density * noise * max(effort, 0.7) ** 0.7 * max(n / m, 0.15),
        dense_ranks=max(given.dense_ranks, 3 * rank),
        deepest=min(given.deepest, n),
        caution=given.caution * (0.5 if d <= 20 else 1),
        missed=given.missed * (1 + is_all * (1 - warm)) / effort**0.8 / crowding,
        head=math.ceil(head) if is_all or earlier <= 2 * head else 0,
        shortlist=round(given.shortlist * (1 + is_all / 3) * effort ** (0.5 + is_all / 2)),
        judges=given.judges * (1 + 2 * is_all) * effort**0.5,
    )


def warmth(k: float, earlier: int) -> float:
    """Near 1 for a few picks on top of many, and near 0 once the picks are as many."""
    return (earlier / max(k + earlier, 1)) ** 4


def _warmed(cold: Settings, warm: float) -> Settings:
    """A few picks on top of many are the very top of a great many small gains, and have no head to
    judge them. So every kind of error must be smaller. Each factor here was worth 1 to 3 points of
    the lead on the words, the glosses or the patches, for 200 to 500 picks on 1,000 to 6,000.
    """
    # Noise and rounding harm as soon as the earlier picks are the majority.
    noisy = min(4 * math.sqrt(warm), 1)
    return replace(
        cold,
        base=round(cold.base * (1 + 2 * warm)),
        missed=cold.missed / (1 + 5 * warm),
        density=cold.density * (1 + 2 * noisy),
        blur=cold.blur / (1 + 2 * noisy),
        caution=cold.caution / (1 + noisy),
    )


def within_memory(wanted: Settings, m: int) -> Settings:
    """The same with shorter lists, if those of m clients would not fit in `memory`."""
    if wanted.list_bytes(m) <= (memory := wanted.memory):
        return wanted
    if (least := m * ENTRY_BYTES * (SHORTEST + 1)) > memory:
        raise MemoryError(
            f"select's shortest lists for {m:,} clients need {least / 2**20:,.0f} MiB, but memory "
            f"allows {memory / 2**20:,.0f} MiB; raise memory, or use csubmod.distributed.select"
        )
    # The base keeps up to two fifths of the entries that fit, and the far ranks get the rest.
    room = max((memory / m - CLIENT_BYTES) / ENTRY_BYTES, SHORTEST + 1)
    short = replace(wanted, base=min(max(int(0.4 * room), SHORTEST), wanted.base))
    thin = replace(short, density=0.01)  # so thin that the entries beyond the base grow with it
    density = thin.density * (room - short.base) / max(thin.entries() - short.base, 1e-9)
    return replace(short, density=min(density, wanted.density))


def spawn(seed: int, name: str) -> int:
    """The seed of the random stream of that name, which is independent of every other's."""
    sequence = np.random.SeedSequence(seed, spawn_key=[zlib.crc32(name.encode())])
    return int(sequence.generate_state(1, np.uint64)[0])
