"""Numerical core of fastsurv: arrays in, arrays out.

This package is private. Its names may change in any release; import from `fastsurv`.
"""
