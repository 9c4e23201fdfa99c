"""Problem files: TOML as people save and type it, read into a Problem."""

import codecs
import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from relia.errors import ProblemError, shorten, whole
from relia.evaluation.working_folder import from_users_folder
from relia.expressions.evidence import Evidence
from relia.expressions.formula import Formula
from relia.problem.arguments import needs_definitions
from relia.problem.file_laws import read_variable
from relia.problem.problem import Problem
from relia.problem.spelling import DECIMAL_COMMA, by_known_key, known, number, plain

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000
MAX_VARIABLES = 1_000
MAX_DEFINITIONS = 1_000
MAX_CORRELATIONS = 5_000
MAX_KEY_DEPTH = 20

# Each name, with its other spellings. Case, accents, spaces, dots, - and _ do not count.
_SECTIONS = {
    "title": "name",
    "description": "",
    "source": "",
    "format": "",
    "target_beta": "betatarget targetβ βtarget target",
    "limit_state": "g limitstatefunction performancefunction",
    "variables": "variable vars randomvariables",
    "definitions": "definition",
    "correlation": "correlations",
    "correlation_type": "correlationkind",
    "transform": "transformation",
    "given": "",
    "measurements": "measurement",
}
_READING = {"of": "", "value": "values reading readings", "std": "sd stdev stddev sigma σ"}
_CORRELATION_TYPES = {"pearson": "", "spearman": "", "kendall": "", "normal": "gaussian copula"}
_MISSING = "missing; `relia new` writes an example to start from"
_TRANSFORMS = {"nataf": "", "third-moment": "thirdmoments 3m"}


def load(path: str | os.PathLike[str], **options: Any) -> Problem:
    """Read a problem file. `options` go to `Problem`, such as `limit_state` and `cache`."""
    try:
        arguments = _arguments(_read_toml(from_users_folder(path))) | options
        if arguments.get("model") and not _names_outputs(arguments):
            arguments["limit_state"] = arguments.pop("model")
        if "limit_state" not in arguments:
            raise ProblemError(f"limit_state: {_MISSING}. For one in Python, give --model")
        if not needs_definitions(arguments):
            arguments["definitions"] = options.get("definitions")  # the file's served its own g
        return Problem(**arguments)
    except ProblemError as error:
        is_open = re.match("limit_state: unknown variable .*; choose", str(error))
        hint = ". If it is a model's output, give that with --model" if is_open else ""
        raise ProblemError(f"{os.fspath(path)}: {error}{hint}") from None


def _names_outputs(arguments: dict[str, Any]) -> bool:
    """If not, the model replaces the file's limit state, which need not even be valid then."""
    text, definitions = arguments.get("limit_state"), arguments["definitions"] or {}
    variables = arguments["variables"]
    if callable(text):  # given twice, which Problem refuses
        return True
    try:
        if not text or Formula(text, definitions, variables, is_open=True).outputs:
            return bool(text)
    except ProblemError as error:
        warnings.warn(f"{error}; so the model is taken for the limit state", stacklevel=3)
        return False
    observed = arguments["given"], arguments["measurements"]
    return bool(Evidence(*observed, definitions, variables, is_open=True).outputs)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ProblemError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise ProblemError(f"larger than the limit of {MAX_BYTES:,} bytes")
    text = re.sub(r"\r+\n?", "\n", _decode(raw)).replace("\xa0", " ").rstrip("\x1a")
    # tomllib takes quadratic time over a long dotted key.
    part = r"""(?:[\w-]{1,99}+|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')"""
    if re.search(rf"(?:\.[ \t]{{0,99}}+{part}[ \t]{{0,99}}+){{{MAX_KEY_DEPTH}}}", text):
        raise ProblemError(f"a key is nested more than {MAX_KEY_DEPTH} deep")
    try:
        return tomllib.loads(_quote_keys(text))
    except RecursionError:
        raise ProblemError("arrays or tables are nested too deeply") from None
    except ValueError as error:
        raise ProblemError(_syntax_message(str(error), text)) from None


def _decode(raw: bytes) -> str:
    try:
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return raw.decode("utf-32")
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return raw.decode("utf-16")
        if b"\0" in raw[:2]:
            return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
        # Bytes that are not UTF-8 are Windows-1252, unless they come in whole words, as Western
        # text's do not. What stands in a comment cannot do harm.
        text = raw.decode("utf-8-sig", "surrogateescape")
        if not re.search("[\udc80-\udcff][^\0-\x7f]{3}", re.sub("#.*", "", text)):
            return re.sub("[\udc80-\udcff]", _from_windows_1252, text)
    except UnicodeDecodeError:
        pass
    raise ProblemError("not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _from_windows_1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _quote_keys(text: str) -> str:
    """Quote bare keys with letters beyond ASCII, such as σ, which TOML 1.0 does not allow."""
    strings_and_comments = (
        r'"""(?:\\.|[^\\])*?(?:"{3,5}|\Z)|\'\'\'.*?(?:\'{3,5}|\Z)'
        r'|"(?:\\.|[^"\\\n])*+"?|\'[^\'\n]*+\'?|#[^\n]*+'
    )

    def quote(match: re.Match[str]) -> str:
        word = match["word"]
        return f'"{word}"' if word and match["after"] and not word.isascii() else match[0]

    word = r"(?P<word>[\w\u0300-\u036f-]++)(?=(?P<after>[ \t]*+[=.\]])?)"
    return re.sub(f"{strings_and_comments}|{word}", quote, text, flags=re.DOTALL)


def _syntax_message(error: str, text: str) -> str:
    found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", error)
    if not found:
        return f"not valid TOML: {error[:80]}"
    lines = text.split("\n")
    row = int(found[1] or len(text.rstrip().split("\n")))
    line, cause = lines[row - 1].strip(), error[: found.start()]
    bare = re.sub(r'"[^"]*"|#.*', '""', line)
    if re.search(r"\d,\d", re.sub(r"\[[^]]*\]", "", bare)):
        cause = DECIMAL_COMMA
    elif re.search("[“”„‘’]", bare):
        cause = 'curly quotes; use straight ones, "like this"'
    elif line.startswith("```"):
        cause = "a Markdown fence; remove the lines that start with ```"
    elif re.search(r"\d\s*%", bare):
        cause = "write a percentage as a fraction, 0.1 for 10%"
    elif cause.startswith(("Cannot overwrite", "Duplicate", "Cannot declare")):
        cause = "this key is given twice"
    elif cause == "Invalid value":
        cause = 'not a TOML value; put text in "quotes" and write numbers as in -0.5 or 2e5'
    return f"line {row}, {shorten(line, 100)}: {cause}"


def _arguments(document: dict[str, Any]) -> dict[str, Any]:
    given = by_known_key(document, _SECTIONS, "")
    if whole("format", given.get("format", 1)) > FORMAT_VERSION:
        raise ProblemError(f"format: {given['format']} needs a newer relia")
    names = "variables", "definitions", "correlation", "measurements"
    tables = {key: given.get(key, {}) for key in names}
    for key, table in tables.items():
        if not isinstance(table, dict):
            raise ProblemError(f"{key}: must be a table, written [{key}]")
        for name, value in table.items():
            # TOML puts a key that follows a [table] inside it.
            is_setting = plain(name) in ("transform", "correlationtype") and isinstance(value, str)
            is_condition = plain(name) == "given" and _is_comparison(value)
            if plain(name) == "limitstate" or is_setting or is_condition:
                raise ProblemError(f"{key}.{name}: move this line above the first [table]")
    if "variables" not in given:
        raise ProblemError(
            f"{'variables' if 'limit_state' in given else 'limit_state'}: {_MISSING}"
        )
    for key in ("title", "limit_state", "transform", "correlation_type"):
        if not isinstance(given.get(key, ""), str):
            raise ProblemError(f'{key}: must be text in "quotes", not {shorten(given[key])}')
    pairs = _pairs(tables["correlation"])
    for key, count, most in (
        ("variables", len(tables["variables"]), MAX_VARIABLES),
        ("definitions", len(tables["definitions"]), MAX_DEFINITIONS),
        ("correlation", len(pairs), MAX_CORRELATIONS),
    ):
        if count > most:
            raise ProblemError(f"{key}: {count:,} entries, more than the limit of {most:,}")
    optional = {"limit_state": given["limit_state"]} if "limit_state" in given else {}
    if "target_beta" in given:
        optional["target_beta"] = number("target_beta", given["target_beta"])
    return optional | {
        "variables": {name: read_variable(name, v) for name, v in tables["variables"].items()},
        "definitions": tables["definitions"],
        "correlation": pairs,
        "transform": known(given.get("transform", "nataf"), _TRANSFORMS, "transform", "transform"),
        "correlation_type": known(
            given.get("correlation_type", "pearson"), _CORRELATION_TYPES, "type", "correlation_type"
        ),
        "title": given.get("title", ""),
        "given": given.get("given"),
        "measurements": {name: _reading(name, v) for name, v in tables["measurements"].items()},
    }


def _is_comparison(value: Any) -> bool:
    """Outside brackets, where no expression has one."""
    return bool(re.search("[<>≤≥]", re.sub(r"\(.*\)", "", str(value), flags=re.DOTALL)))


def _reading(name: str, entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry  # which Problem refuses
    given = by_known_key(entry, _READING, key := f"measurements.{name}")
    for part in given.keys() - {"of"}:
        numbers = given[part] if isinstance(given[part], list) else [given[part]]
        given[part] = [number(f"{key}.{part}", one) for one in numbers]
    return given


def _pairs(table: dict[str, Any]) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    for first, entry in table.items():
        if not isinstance(entry, dict):  # "R.S" or "R, S" in quotes
            names = re.split(r"[\s.,]+", first.strip())
            if len(names) != 2:
                raise ProblemError(f"correlation.{first}: name a pair, as in R.S = 0.3")
            first, entry = names[0], {names[1]: entry}
        for second, value in entry.items():
            key = f"correlation.{first}.{second}"
            if (first, second) in pairs:
                raise ProblemError(f"{key}: given twice")
            pairs[first, second] = number(key, value)
    return pairs
