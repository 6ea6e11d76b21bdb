"""SIMD, multi-threaded kernels for the CPU."""
