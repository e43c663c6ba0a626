"""The CUDA backend. Nothing here imports CuPy until a `Device` is made."""
