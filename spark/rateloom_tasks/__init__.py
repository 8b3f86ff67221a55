"""What Spark's executors run. The driver ships this package to them, beside the library of kernels.

Each task is a pure function of its records and its arguments, so Spark may run it again after any failure. The loops
over ratings are in the kernels, which are the ones that Node calls. A task only passes arrays between them.
"""
