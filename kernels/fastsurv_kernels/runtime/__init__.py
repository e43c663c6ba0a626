"""What every kernel stands on: compilation, SIMD, threads, linear algebra and the solver."""
