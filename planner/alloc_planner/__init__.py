"""From a sales export to what to allocate: read a history, fit its demand, and plan.

The names in `__all__` are the public interface; the modules behind them are not. They load on
first use, so that the command line starts at once and the base install needs no pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alloc_planner.forecasting.fitting import fit
    from alloc_planner.history.history import History
    from alloc_planner.history.reading import read_history
    from alloc_planner.planning.plans import plan

__all__ = ["History", "fit", "plan", "read_history"]

_MODULES = {
    "History": "history.history",
    "fit": "forecasting.fitting",
    "plan": "planning.plans",
    "read_history": "history.reading",
}


def require_data_extra() -> None:
    """Stop with the install command unless the libraries that read and fit are present."""
    from alloc_env.errors import require_extra

    require_extra(
        "data", "pandas", "sklearn", "charset_normalizer", "pyarrow", "python_calamine", "babel"
    )


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("fit", "read_history"):
        require_data_extra()
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
