import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run side by side
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from alloc_bench.cli import main

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=2_000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def shared():
    if "SEQALLOC_DATA" not in os.environ:
        pytest.skip("SEQALLOC_DATA is not set, so the paper's files and real histories are absent")
    return Path(os.environ["SEQALLOC_DATA"]).absolute()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def command(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return command


@pytest.fixture(scope="module")
def scheduler():
    """A real scheduler and two worker processes, on this machine only."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def few_problems(monkeypatch):
    """`compare --family` takes only the first three problems of a split."""
    from alloc_bench.evaluation import family_runs

    def first_three(whole, *arguments, **options):
        found = whole(*arguments, **options)
        return None if found is None else found[:3]

    for name in ("fixed_problems", "fixed_optima"):
        monkeypatch.setattr(family_runs, name, partial(first_three, getattr(family_runs, name)))
