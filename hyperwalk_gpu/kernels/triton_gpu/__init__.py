"""Fused Triton kernels for NVIDIA and AMD GPUs. base.py defines the overlap; f(v) = v log2 v.

Every result has one writer and a fixed order of additions: there are no atomics. Offsets are 64-bit. Integer
arguments are not specialised on their values, so each kernel compiles once for each dtype and configuration.
"""
