/* All the loops for one level and one float type T. */
#include "vector.h"

#include "bits.h"
#include "elementary.h"
#include "widen.h"

#include "operands.h"

#include "concave.h"
#include "quadratic.h"
#include "solve.h"
#include "sums.h"
#include "tiles.h"

#include "bytes.h"
#include "codes.h"
#include "rounded.h"
#include "sorted.h"
