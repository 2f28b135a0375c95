import os
import signal

os.environ["RELMOR_OFFLINE"] = "1"
# The matrices in these tests are too small to gain from BLAS threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A shell's background job starts with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)
