"""The command line, and the functions behind it: evaluate agents, fit demand, plan and backtest.

The names in `__all__` are the public interface; the modules behind them are not. They load on
first use, so that the command line starts at once and the base install needs no pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alloc_bench.backtesting.backtests import backtest
    from alloc_bench.evaluation.comparison import compare
    from alloc_bench.evaluation.online_runs import online
    from alloc_bench.evaluation.results import Results, load_results
    from alloc_bench.evaluation.summary import Summary, summarize
    from alloc_bench.evaluation.training_runs import train_many
    from alloc_bench.forecasting.fitting import fit
    from alloc_bench.history.history import History
    from alloc_bench.history.reading import read_history
    from alloc_bench.planning.plans import plan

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
    "History": "history.history",
    "Results": "evaluation.results",
    "Summary": "evaluation.summary",
    "backtest": "backtesting.backtests",
    "compare": "evaluation.comparison",
    "fit": "forecasting.fitting",
    "load_results": "evaluation.results",
    "online": "evaluation.online_runs",
    "plan": "planning.plans",
    "read_history": "history.reading",
    "summarize": "evaluation.summary",
    "train_many": "evaluation.training_runs",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("backtest", "fit", "read_history"):
        from alloc_env.errors import require_extra

        require_extra(
            "data", "pandas", "sklearn", "charset_normalizer", "pyarrow", "python_calamine", "babel"
        )
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
