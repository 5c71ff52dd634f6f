"""Speed, memory and robustness measurements. Run them from the checkout: python -m benchmarks."""

import os

# Ratios are comparable only with one BLAS thread, which must be set before NumPy loads.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
