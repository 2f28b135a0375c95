import os

os.environ["RELMOR_OFFLINE"] = "1"
# The matrices in these tests are too small to gain from BLAS threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
