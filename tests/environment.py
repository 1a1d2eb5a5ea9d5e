"""The tests' environment variables. This plugin is loaded before the libraries that read them."""

import atexit
import os
import shutil
import tempfile

# Nothing in a test may reach beyond this machine, or use the servers of whoever runs it.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "DASK_", "AWS_"))]:
    del os.environ[name]
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="fairclust-tests-")  # nor their profile
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)
os.environ.update(
    PREFECT_SERVER_ANALYTICS_ENABLED="false", DO_NOT_TRACK="1", AWS_EC2_METADATA_DISABLED="true"
)

# Idle threads of BLAS spin, and would take the core of the test that runs beside this one.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

# Dask's profiler can deadlock the workers that tests start, as `processes.py` explains.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
