"""Estimators on plain arrays. Imports nothing else of the package and touches no file."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
