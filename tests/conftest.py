import importlib.util
import os
import sys

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption(
        "--engine", help="the file of another build of the engine, to test in place of the usual"
    )


def pytest_configure(config):
    if path := config.getoption("--engine"):
        from cvxsec.numerics import native

        spec = importlib.util.spec_from_file_location("cvxsec._engine", path)
        built = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(built)
        native.engine = lambda: built
