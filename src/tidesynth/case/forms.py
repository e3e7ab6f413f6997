"""The forms in which a case may give a model, and how each is stored again."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from tidesynth import models
from tidesynth.schema.base import KeyProblem, Real, Schema, fold_key, fold_name, suggest

PYTHON_MODEL = "python"
"""Stands in a stored case for a model that the user supplied as a Python object."""

_REAL: TypeAdapter[float] = TypeAdapter(Real)


def _stored(model: Any) -> Any:
    if isinstance(model, Schema) and type(model) is getattr(models, type(model).__name__, None):
        return model.model_dump(mode="json")
    if isinstance(model, float):
        return model
    return {"model": PYTHON_MODEL, "class": type(model).__qualname__, "repr": repr(model)}


def built_in(kind: type) -> dict[str, type[Schema]]:
    """The models of this kind, by the names that a case gives them."""
    classes = (getattr(models, name) for name in models.__all__)
    return {
        cls.model_fields["model"].default: cls
        for cls in classes
        if issubclass(cls, kind) and issubclass(cls, Schema)
    }


def _named(kind: type) -> PlainValidator:
    """Accept a name, a table with a ``model`` key, or an instance of ``kind``."""
    by_name = built_in(kind)

    def choose(given: Any) -> Any:
        if isinstance(given, kind):
            return given
        keys = {"model": given} if isinstance(given, str) else given
        if not isinstance(keys, Mapping):
            raise ValueError(f"must be a model's name or {{ model = ... }}: {', '.join(by_name)}")
        model_key = next((key for key in keys if fold_key(key) == "model"), None)
        if model_key is None:
            raise KeyProblem("model", f"missing; use one of: {', '.join(by_name)}")
        name = str(fold_name(keys[model_key]))
        if name not in by_name:
            raise ValueError(f"unknown model {name!r}; {suggest(name, by_name)}")
        return by_name[name].model_validate({**keys, model_key: name})

    return PlainValidator(choose)


def _number_or_table(given: Any) -> float | models.HeightFunction:
    if isinstance(given, models.HeightFunction):
        return given
    if isinstance(given, Mapping):
        return models.HeightTable.model_validate(given)
    if isinstance(given, list | tuple):
        raise ValueError("a list needs its heights: write { z = [...], value = [...] }")
    return _REAL.validate_python(given)


_STORED = PlainSerializer(_stored)

AnyProfile = Annotated[models.Profile, _named(models.Profile), _STORED]
AnySpectrum = Annotated[models.Spectrum, _named(models.Spectrum), _STORED]
AnyCoherence = Annotated[models.Coherence, _named(models.Coherence), _STORED]
ByHeight = Annotated[float | models.HeightFunction, PlainValidator(_number_or_table), _STORED]
PythonPart = Annotated[Callable[..., Any], _STORED]
"""A generator or an effect from outside the package; see docs/architecture.md."""
