"""Markov cohort models and decision analysis, from Excel.

`__init__.pyi` lists the public names; the modules behind them may change. Each is imported when it is
first used, so that `markov --help` need not wait for numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
