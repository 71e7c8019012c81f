"""The C inner loops, written once and compiled for each SIMD level."""
