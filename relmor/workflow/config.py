"""Reading and validating config.yaml."""

import math
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from relmor.errors import RelmorError
from relmor.io.text import read_text
from relmor.reduction.catalogue import METHODS

_TEXT_KEYS = ("model", "example", "variable")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "": None, "null": None, "~": None}


class _Loader(yaml.BaseLoader):
    """Leaves every scalar as text: YAML 1.1 takes 1e-3 for a word, and 010 for eight."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str) and key.value in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value} is set twice", key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_config(path: Path, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the settings in `path`; each top-level key of `overrides` replaces the file's."""
    # Editors and web pages bring in tabs and no-break spaces, which YAML refuses.
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ").expandtabs(4)
    try:
        settings = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise RelmorError(f"{path}{place}: {getattr(error, 'problem', 'not YAML')}") from error
    if not isinstance(settings, dict):
        raise RelmorError(f"{path}: expected settings of the form `key: value`")
    settings = _typed({**settings, **(overrides or {})})
    schema = yaml.safe_load((files("relmor.workflow") / "config.schema.yaml").read_text())
    schema["$defs"]["method"]["else"]["enum"] = list(METHODS)
    errors = jsonschema.Draft202012Validator(schema).iter_errors(settings)
    if fault := jsonschema.exceptions.best_match(errors):
        place = "".join(f"{part}: " for part in fault.absolute_path if isinstance(part, str))
        raise RelmorError(f"{path}: {place}{fault.message}")
    return settings


def _typed(value: Any, key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {
            str(name): _typed(item, "variable" if key == "var" else str(name))
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if key == "variable" and value in ("null", "Null", "NULL", "~"):  # leaves the matrix out
        return None
    if not isinstance(value, str | float) or (key in _TEXT_KEYS and value):
        return value
    text = str(value)
    if _NUMBER.fullmatch(text) and math.isfinite(number := float(text)):
        return int(text) if text.isdigit() else int(number) if number.is_integer() else number
    return _WORDS.get(text.lower(), text)
