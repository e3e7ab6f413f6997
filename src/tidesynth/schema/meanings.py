"""What each key means, read from the class that declares it."""

import ast
import inspect
import re
import textwrap
from functools import cache
from itertools import pairwise

from pydantic import BaseModel


def meaning_of(table: type[BaseModel], key: str) -> str:
    """The key's own docstring, or else its entry under Parameters, or else its error's hint."""
    for owner in table.__mro__:
        if issubclass(owner, BaseModel) and owner is not BaseModel and key in _documented(owner):
            return _documented(owner)[key]
    hint = table.model_fields[key].description or ""
    return hint and f"{hint[0].upper()}{hint[1:]}."


@cache
def _documented(table: type) -> dict[str, str]:
    found: dict[str, str] = {}
    section = re.search(
        r"Parameters\n-+\n(.*?)(\n\n|$)", inspect.cleandoc(table.__doc__ or ""), re.S
    )
    for names, text in re.findall(
        r"^(\w[\w, ]*) :.*((?:\n .*)+)", section[1] if section else "", re.M
    ):
        found |= dict.fromkeys(names.split(", "), text)
    (declared,) = ast.parse(textwrap.dedent(inspect.getsource(table))).body
    assert isinstance(declared, ast.ClassDef)
    for key, after in pairwise(declared.body):
        if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr):
            found[ast.unparse(key.target)] = ast.literal_eval(after.value)
    return {key: " ".join(text.split()).replace("``", "`") for key, text in found.items()}
