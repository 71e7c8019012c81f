"""The numbers in the cost models. They choose strategies and thread counts.

An exact result does not depend on them. An approximate one can: they decide whether `select` uses
lists or exact greedy, and whether the search for neighbours takes its products in 8 bits.

Times are seconds on one thread. Each comment says what to time, and `python -m bench.timings` does
that and prints its figure beside the one here. Machines differ: a 2 GHz Xeon measured between a
third of these and five times them, which only moves the sizes at which two strategies tie.
"""

# Reading a stored row: `gains` on a matrix of 8 columns, and on one far larger than the caches.
ROW_SECONDS = 3e-8  # a row
READ_SECONDS = 1.2e-10  # a byte
# `value` of a graph cut, which reads a column of a dense matrix for each pick.
STRIDED_SECONDS = 5e-9  # an entry
# `gains` on a sparse matrix with one entry a row, and with hundreds.
SPARSE_ROW_SECONDS = 5e-8  # a row
SPARSE_ENTRY_SECONDS = 2e-9  # an entry, or a product of two
# `gains` on sparse features whose rows meet few clients, which are then sorted.
SORTED_ENTRY_SECONDS = 4e-8  # a product
# Times of `gains` over that of facility location on the same float32 matrix.
CONVERTING_FACTOR = 8  # on a memory map of float16
LINEAR_CURVE_FACTOR = 2  # coverage
CURVE_FACTOR = 3  # square roots

# Tiles: `gains` from 384 features, for each feature and vector of clients. Distances from
# differences count twice.
VECTOR_SECONDS = 2.5e-10
# In the same unit, from `gains` on 4 features.
TILE_OPERATIONS = 4  # storing a vector
FINISH_OPERATIONS = 24  # rbf over squared distances
BASELINE_FACTOR = 1.5  # 16-byte vectors over 32-byte ones, which fuse the multiply and the add
# Bounds from 8-bit codes, for each four features, by the SIMD level: storing their matrix. No ARM
# CPU was timed: `dotprod` takes one instruction a word as `avxvnni` does, and has its figure.
# With VNNI, "avx512" measures 1.45. That figure took up to 30% off a few runs, but gave others a
# screen that made them 1.5 to 1.9 times as long, so the higher one stands.
WORD_OPERATIONS = {"baseline": 4.5, "dotprod": 1.3, "avx2": 2.2, "avxvnni": 1.3, "avx512": 2.6}
ENCODE_SECONDS = 1.5e-9  # a feature of a row
GATHER_SECONDS = 1.5e-10  # a byte of a client whose true similarity is then wanted
# `gains` against 8 clients, from 4 features and from 384.
COMPUTED_ROW_SECONDS = 5e-8  # a row
PREPARE_SECONDS = 2e-10  # a feature
# `gains` on a stored matrix that stays in cache.
CACHED_READ_SECONDS = 4e-11  # a byte
# Opening the tiles on many clients.
PACK_SECONDS = 1e-9  # a feature of a client
# Storing the matrix of 4 features: fresh pages, writing and mirroring.
STORE_SECONDS = 4e-10  # a byte

# Residuals: a second `gains` once a pick has left them short, and very short; and what
# keeping them adds to the first.
RESIDUAL_SECONDS = 3e-9  # an entry
RESIDUAL_ROW_SECONDS = 1e-7  # a residual
KEEP_SECONDS = 1e-8  # an entry

# Log-det: `gains` after 256 picks, and after 16.
SOLVE_SECONDS = 1 / 1.5e9  # a multiply-add of a vector
SOLVE_OVERHEAD = 64  # multiply-adds for each row and pick, besides the features and the factor

# Lazy greedy evaluates a row about 1 + LAZY_REPEATS * ln(k) times: k=100 on generated clusters.
LAZY_REPEATS = 0.8

# `select` chooses its way from these, in multiply-adds of a tile, so that no machine's speed or
# thread count changes the picks. Exact greedy takes 1 + LAZY_PASSES * ln(k) passes over all pairs.
LAZY_PASSES = 0.3
PAIR_FEATURES = 32  # what a pair costs besides its features: `gains` on 4 features and on 384
SEARCHED_ROWS = 2500  # float products that cost what a client's search does, at an effort of 1
ENTRY_FEATURES = 12_000  # all of `select` on 4 features, for each entry of its lists
# A term that two sparse rows share: SPARSE_ENTRY_SECONDS and SORTED_ENTRY_SECONDS in that unit.
TERM_FEATURES = 128
SORTED_TERM_FEATURES = 2500
