"""One trial per SIMD lane: numbers, matrices and a compiler for them. Knows nothing of radio."""
