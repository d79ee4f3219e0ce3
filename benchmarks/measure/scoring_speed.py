"""How long scoring on a family takes.

Each time is the processor time of a fresh process on one thread, with its imports. Given the folder
of another checkout, such as release 0.3.0's, it also times that.
"""

import os
import subprocess
import sys
from pathlib import Path

from measure.doc_tables import show

ROOT = Path(__file__).parents[2]
PACKAGES = ("", "agents", "planner", "support", "benchmarks")

OWN_AGENT = """
import numpy as np
from alloc_agents import ScaledAgent
from alloc_bench import compare

def act(observations):  # as much arithmetic as a small network
    hidden = np.tanh(observations @ np.full((observations.shape[1], 64), 0.01))
    return np.tanh(hidden @ np.eye(64)).mean(axis=1)

agents = {{"mine": lambda problem: ScaledAgent(problem, act, family={family!r})}}
assert not compare(agents=agents, family={family!r}, sales_only={sales_only}).failures
"""


def own_agent(family: str, sales_only: bool) -> list[str]:
    """Return Python's arguments for scoring a small policy on a family's test problems."""
    return ["-c", OWN_AGENT.format(family=family, sales_only=sales_only)]


DEFAULT_AGENTS = "compare --family presale --sales-only"
CASES = {
    "one's own agent on markov": own_agent("markov", False),
    "one's own agent on presale": own_agent("presale", False),
    "the same with sales only": own_agent("presale", True),
    f"`{DEFAULT_AGENTS}`": ["-m", "alloc_bench", *DEFAULT_AGENTS.split()],
}


def seconds(arguments: list[str], checkout: Path) -> float:
    """Return the processor time of Python with these `arguments`, on the code in `checkout`."""
    path = os.pathsep.join(str(checkout / package) for package in PACKAGES)
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
    command, start = [sys.executable, *arguments], os.times()
    subprocess.run(command, cwd=checkout, env=environment, stdout=subprocess.DEVNULL, check=True)
    end = os.times()
    return end.children_user - start.children_user + end.children_system - start.children_system


def cells(arguments: list[str], checkouts: list[Path]) -> list[str]:
    """Return the time on each of the `checkouts`, and with two also their ratio."""
    times = [seconds(arguments, checkout) for checkout in checkouts]
    ratio = [f"{times[0] / times[1]:.2f}"] if len(times) == 2 else []
    return [*(f"{time:.1f} s" for time in times), *ratio]


if __name__ == "__main__":
    others = [Path(folder).absolute() for folder in sys.argv[1:2]]
    heading = ["scoring", "time", *(["the other checkout", "ratio"] if others else [])]
    show(heading, ([name, *cells(case, [ROOT, *others])] for name, case in CASES.items()))
