import os

# Test processes run side by side, so each keeps to one thread. This must precede the import of NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
