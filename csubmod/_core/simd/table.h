/* The table for one level and one float type T. */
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

const cs_kernels JOIN(JOIN(cs, LEVEL), T) = {
    .size = T_BYTES,
    .panel = PANEL,
    .prepared_bytes = F(prepared_bytes),
    .prepare = F(prepare),
    .pack = F(pack),
    .block = F(block),
    .widen_row = F(widen_row),
    .pair = F(pair),
    .mirror = F(mirror),
    .encode = F(encode),
    .round_near = F(round_near),
#if T_BYTES == 4
    .find_either = F(find_either),
    .insert_keys = F(insert_keys),
    .rounded_block = F(rounded_block),
    .to_levels = F(to_levels),
    .sum_levels = F(sum_levels),
    .mark_levels = F(mark_levels),
    .mirror_levels = F(mirror_levels),
#endif
    .distance = F(distance),
    .extent = F(extent),
    .sum_dense = F(sum_dense),
    .collect = F(collect),
    .sift = F(sift),
    .sum_list = F(sum_list),
    .find = F(find),
    .solve = F(solve),
    .eliminate = F(eliminate),
    .add_squares = F(add_squares),
    .set_lane = F(set_lane),
#if T_BYTES == 8
    .sweep = F(sweep),
#endif
    .concave = F(concave),
};
