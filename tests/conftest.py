import os
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import jax
import pytest

DATA = Path(os.environ.get("JAXDT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


os.environ["MPLBACKEND"] = "Agg"


def pytest_configure(config):
    """Workers and subprocesses share one fresh cache of compiled programs, never the user's."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="jaxdt-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["JAXDT_CACHE_DIR"] = os.environ.get("JAXDT_TEST_CACHE", folder.name)
    # JAX's own cache serves the tests of the pure functions, which the caller compiles.
    jax.config.update("jax_compilation_cache_dir", os.environ["JAXDT_CACHE_DIR"] + "/jax")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    jax.config.update("jax_numpy_dtype_promotion", "strict")
    # One worker may read an entry that another is still writing. JAX then compiles it afresh.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


@pytest.fixture(scope="session")
def real_data():
    if not (DATA / "quasars.csv").exists():
        pytest.skip("the real data are GPL and not shipped; JAXDT_TEST_DATA names their folder")
    return DATA


@pytest.fixture
def command(capsys):
    """Run the command in this process, and return its exit code, output and error output."""
    from jaxdt._cli import main

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def default_promotion_in_the_docs(request):
    """The library must work under strict promotion, but the examples' own calls of optax do not."""
    in_docs = request.path.name == "test_docs.py"
    with jax.numpy_dtype_promotion("standard") if in_docs else nullcontext():
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
