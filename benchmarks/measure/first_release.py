"""Running a program on this checkout or on release 0.1.0, for benchmarks. It needs a clone."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASE = "0045dde"


def unpack_release(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def run_python(tree: Path, *arguments: str | Path) -> str:
    """What Python prints, on one thread, with the packages of this `tree`."""
    packages = os.pathsep.join(str(tree / folder) for folder in ("", "agents", "benchmarks"))
    settings = {"PYTHONPATH": packages, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    line = [sys.executable, *arguments]
    done = subprocess.run(line, cwd=tree, env=os.environ | settings, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout
