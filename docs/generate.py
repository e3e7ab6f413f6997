"""Write the manual's reference pages and the JSON Schemas from the code: python docs/generate.py"""

import html
import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path

import typer

import tidesynth
from tidesynth import models
from tidesynth.cli.commands import make_app
from tidesynth.json_schemas import FILES, json_schema

NOTICE = "<!-- Written from the code by docs/generate.py. -->\n"
SIGNS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
KINDS = {"boolean": "true or false", "integer": "whole number", "string": "text", "object": "table"}


def row(*cells: object) -> str:
    return "| " + " | ".join(str(cell).replace("|", "\\|") for cell in cells) + " |"


def takes(entry: dict) -> str:
    if options := entry.get("anyOf") or entry.get("allOf"):
        if "enum" in options[0] and "$ref" in options[-1]:
            return "a [model](models.md)"
        return " or ".join(dict.fromkeys(map(takes, options)))
    if "$ref" in entry:
        return (
            "[table by height](case.md#values-by-height)" if "Height" in entry["$ref"] else "table"
        )
    if "enum" in entry:
        return ", ".join(f"`{json.dumps(value)}`" for value in entry["enum"])
    if entry["type"] == "array":
        return "list"
    limits = ", ".join(
        f"{sign} {entry[word]:.10g}" for word, sign in SIGNS.items() if word in entry
    )
    return f"{KINDS.get(entry['type'], entry['type'])} {limits}".strip()


def inner_table(entry: object, form: str = "[{}]") -> tuple[str, str] | None:
    """The name of the table that a key holds, and how its heading is written."""
    if not isinstance(entry, dict) or any("enum" in option for option in entry.get("anyOf", ())):
        return None
    if "$ref" in entry:
        name = entry["$ref"].rpartition("/")[2]
        return None if name in ("HeightTable", "Case") else (name, form)
    places = [(each, form) for each in entry.get("anyOf") or entry.get("allOf") or ()]
    places += [(entry.get("items"), "[[{}]]" if form == "[{}]" else form)]
    places += [(entry.get("additionalProperties"), "[{}.NAME]")]
    return next(filter(None, (inner_table(*place) for place in places)), None)


def key_tables(table: dict, definitions: dict, prefix: str = "") -> Iterator[str]:
    inner: dict[tuple[str, str], list[str]] = {}
    yield "\n| Key | Takes | Default | Meaning |\n|---|---|---|---|"
    for key, entry in table["properties"].items():
        if found := inner_table(entry):
            inner.setdefault(found, []).append(prefix + key)
        default = f"`{json.dumps(entry['default'])}`" if "default" in entry else ""
        yield row(f"`{key}`", takes(entry), default, entry.get("description", ""))
    for (name, form), keys in inner.items():
        yield "\n### " + ", ".join(f"`{form.format(key)}`" for key in keys)
        yield from key_tables(definitions[name], definitions, f"{keys[0]}.")


def keys_page() -> Iterator[str]:
    yield "# Keys of cases and studies\n"
    yield (
        "[Writing a case](case.md) and [batches and studies](batch.md) say how these are used.\n"
        "[Site files](site.md#keys) have their own page. If a key that is needed is missing, the\n"
        "error names it."
    )
    for kind in ("case", "study"):
        schema = json_schema(kind)
        yield f"\n## A {kind}"
        yield from key_tables(schema, schema["definitions"])


def commands_page() -> Iterator[str]:
    yield "# Commands\n"
    yield (
        "`tidesynth COMMAND --help` prints the same. The exit status is 0 when the work is done,\n"
        "1 if a check or part of a batch failed, and 2 for bad input."
    )
    for name, command in typer.main.get_command(make_app()).commands.items():
        yield f"\n## {name}\n\n{html.escape(' '.join(command.help.split()), quote=False)}\n"
        yield "| Argument or option | Meaning |\n|---|---|"
        for each in (each for each in command.params if not each.hidden):
            flags = (
                ""
                if each.param_type_name == "argument"
                else ", ".join(each.opts + each.secondary_opts)
            )
            default = (
                ""
                if each.default is None or isinstance(each.default, bool)
                else f" By default: `{each.default}`."
            )
            said = re.sub(r"\s*\[default: (.*)\]", r" By default: \1.", each.help or "")
            yield row(
                f"`{flags} {each.metavar or ''}".strip().replace("` ", "`") + "`",
                (said + default).strip(),
            )


def documented(name: str, thing: object, level: int) -> Iterator[str]:
    yield f"\n{'#' * level} {name}\n"
    text = re.split(r"\n\nExamples\n-+", inspect.getdoc(thing))[0]
    if inspect.isfunction(thing):
        shown = inspect.signature(thing).replace(return_annotation=inspect.Signature.empty)
        plain = [
            p.replace(annotation=p.empty)
            for p in shown.parameters.values()
            if p.name not in ("self", "cls")
        ]
        text = f"{thing.__name__}{shown.replace(parameters=plain)}\n\n{text}"
    yield "```text\n" + re.sub(r":\w+:`|``?", "", text) + "\n```"


def api_page() -> Iterator[str]:
    yield "# Python names\n"
    yield "[Using Python](python.md) shows these at work, and `help()` on each adds an example."
    for module in (tidesynth, models):
        yield f"\n## {module.__name__}"
        for name in sorted(set(module.__all__) - {"__version__"}, key=str.lower):
            yield from documented(name, thing := getattr(module, name), 3)
            owners = [
                c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("tidesynth")
            ]
            if module is tidesynth or inspect.isabstract(thing):
                for key in sorted(
                    {key for owner in owners for key in vars(owner) if key[0] != "_"}
                ):
                    if inspect.isroutine(method := getattr(thing, key, None)):
                        yield from documented(
                            f"{name}.{key}", getattr(method, "__func__", method), 4
                        )


def generated() -> dict[str, str]:
    pages = {"keys.md": keys_page, "commands.md": commands_page, "api.md": api_page}
    texts = {name: NOTICE + "\n".join(page()) + "\n" for name, page in pages.items()}
    return texts | {
        f"schemas/{kind}.json": json.dumps(json_schema(kind), indent=1) + "\n" for kind in FILES
    }


if __name__ == "__main__":
    for name, text in generated().items():
        (path := Path(__file__).parent / name).parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
