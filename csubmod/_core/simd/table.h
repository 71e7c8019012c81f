/* The table named TABLE, of the loops for one level and float type. FUSED is 1 if its products of
 * bytes use `add_fused_products`, and else 0. */
KERNEL void JOIN(TABLE, block)(const cs_metric *metric, const cs_operand *rows, ptrdiff_t begin,
                               ptrdiff_t end, const cs_operand *columns, void *out,
                               ptrdiff_t stride, int upper)
{
    F(strips)(metric, rows, begin, end, columns, out, stride, upper, FUSED);
}

#if T_BYTES == 4
KERNEL void JOIN(TABLE, rounded_block)(const int32_t *rows, ptrdiff_t row_stride, ptrdiff_t height,
                                       const int32_t *panels, ptrdiff_t count, ptrdiff_t words,
                                       float *out, ptrdiff_t stride)
{
    for (ptrdiff_t r = 0; r < height; r += TILE_ROWS)
        rounded_tiles(rows + r * row_stride, row_stride, panels, count, words, out + r * stride,
                      stride, TILE_ROWS, FUSED);
}
#endif

const cs_kernels TABLE = {
    .size = T_BYTES,
    .panel = PANEL,
    .prepared_bytes = F(prepared_bytes),
    .prepare = F(prepare),
    .pack = F(pack),
    .block = JOIN(TABLE, block),
    .widen_row = F(widen_row),
    .pair = F(pair),
    .mirror = F(mirror),
    .encode = F(encode),
    .round_near = F(round_near),
#if T_BYTES == 4
    .find_either = F(find_either),
    .insert_keys = F(insert_keys),
    .cut_off = F(cut_off),
    .rounded_block = JOIN(TABLE, rounded_block),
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
#undef TABLE
