"""What the package raises and warns with when the user's input is at fault."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the key or line, and the remedy."""


class InputWarning(UserWarning):
    """The input is usable, but the result may not be what was meant."""


def warn_caller(messages: Iterable[str]) -> None:
    """Warn whoever called the public function that calls this."""
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)
