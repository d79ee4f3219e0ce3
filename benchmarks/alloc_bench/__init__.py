"""Who judges: comparisons, plans, fits to a history, backtests and reports.

The names in `__all__` are the public interface; the modules behind them are not. They load on
first use, so that the command line starts at once and the base install needs no pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alloc_bench.backtesting import backtest
    from alloc_bench.comparison import compare
    from alloc_bench.fitting import fit
    from alloc_bench.history import read_history
    from alloc_bench.planning import plan
    from alloc_bench.results import Results, load_results
    from alloc_bench.sweep import train_many

__all__ = [
    "Results",
    "backtest",
    "compare",
    "fit",
    "load_results",
    "plan",
    "read_history",
    "train_many",
]

_MODULES = {
    "Results": "results",
    "backtest": "backtesting",
    "compare": "comparison",
    "fit": "fitting",
    "load_results": "results",
    "plan": "planning",
    "read_history": "history",
    "train_many": "sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("backtest", "fit", "read_history"):
        from alloc_env.errors import require_extra

        require_extra("data", "pandas", "sklearn", "charset_normalizer", "openpyxl")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
