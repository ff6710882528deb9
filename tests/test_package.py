import os
import subprocess
import sys
from importlib import import_module

import pytest


@pytest.mark.parametrize("package", ["calibration", "camera", "evm", "pipeline"])
def test_every_exported_name_exists(package):
    module = import_module(package)
    assert all(callable(getattr(module, name)) for name in module.__all__)


def test_help_does_not_load_the_numerical_stack():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pipeline", "--help"], capture_output=True, text=True
    )
    assert "analyze" in result.stdout and "numpy" not in result.stderr


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file/x"),
    }
    code = "import evm, numpy; print(evm.gaussian_pyramid(numpy.ones((8, 8)))[-1].sum())"
    result = subprocess.run([sys.executable, "-c", code], env=os.environ | nowhere, capture_output=True, text=True)
    assert result.stdout == "4.0\n", result.stderr
