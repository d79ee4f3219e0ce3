"""The command line, and the functions that score agents on simulated and on recorded demand.

The names in `__all__` are the public interface; the modules behind them are not. They load on
first use, so that the command line starts at once and the base install needs no pandas.
`read_history`, `fit`, `plan` and `History` are those of `alloc_planner`.
"""

import importlib
from typing import TYPE_CHECKING, Any

import alloc_planner

if TYPE_CHECKING:
    from alloc_bench.backtesting.backtests import backtest
    from alloc_bench.evaluation.comparison import compare
    from alloc_bench.evaluation.online_runs import online
    from alloc_bench.evaluation.results import Results, load_results
    from alloc_bench.evaluation.summary import Summary, summarize
    from alloc_bench.evaluation.training_runs import train_many
    from alloc_planner import History, fit, plan, read_history

__all__ = [
    "History",
    "Results",
    "Summary",
    "backtest",
    "compare",
    "fit",
    "load_results",
    "online",
    "plan",
    "read_history",
    "summarize",
    "train_many",
]

_MODULES = {
    "Results": "evaluation.results",
    "Summary": "evaluation.summary",
    "backtest": "backtesting.backtests",
    "compare": "evaluation.comparison",
    "load_results": "evaluation.results",
    "online": "evaluation.online_runs",
    "summarize": "evaluation.summary",
    "train_many": "evaluation.training_runs",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    if name in alloc_planner.__all__:
        return getattr(alloc_planner, name)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "backtest":
        alloc_planner.require_data_extra()
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
