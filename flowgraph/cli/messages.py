"""The library's messages as the command gives them: with flags for arguments, and without advice that needs Python."""

import re
from dataclasses import fields

from flowgraph.cli.options import GROUPS

FLAGS = {field.name: field.name for group in GROUPS for field in fields(group)} | {
    "n_jobs": "jobs",
    "environment": "env",
    "covariates": "env",
}
"""The flag of each argument that has one, both with underscores."""
_SOURCES = "streams|terrain|edges|tree|currents|connectivity"
_CALLS = {
    rf"(?:fg\.)?(?:FlowGraph\.)?from_({_SOURCES})\b(?:\(\.*\))?": r"--\1",
    r"(?:\w+\.)?(?:aem|mem)\(k=\.*\)": "--k",
    r"(?:fg|flowgraph)\.(hellinger|standardize)\b(?:\(\w*\))?": r"--transform \1",
    r'\bhow="(mean|sum|share)"': r"--upstream NAME:\1",
    r"(?:fg\.)?\bcheck_streams\b(?:\(\.*\))?": "flowgraph check",
}
_VALUE = r"""(?:"([^"]*)"|'([^']*)'|(-?\w+(?:[.-]\w+)*)|\[([^][]*)\])?"""
_ARGUMENT = re.compile(rf"(?<![\w.-])({'|'.join(FLAGS)})={_VALUE}")
# A name with an underscore is no English word, so it is the argument even without its sign.
_BARE_ARGUMENT = re.compile(rf"""(?<![\w.'"-])({"|".join(name for name in FLAGS if "_" in name)})\b(?![='"])""")
_WHOLE_CALL = re.compile(r"(?:fg\.|flowgraph\.)?read_table\(((?:[^()]|\([^()]*\))*\w=[^()]*)\)")
# Users' labels stand in the same sentences, so this holds only what a label would hardly look like.
PYTHON = re.compile(
    r"""
    \b(In\ Python | fg\.\w | flowgraph\.\w | FlowGraph | SpatialWeights | (Geo)?(DataFrame|Series)\b | read_table)
    | \blambda\ \w+:
    | (?<![\w.)])\.([a-z_]+\( | (loc|index|edges|sites|[a-z]+_[a-z]+)\b)  # A method or attribute by itself,
    | \b(graph|lines|dataset|basis|model)\.[a-z_]+\(                      # or on an object.
    | \w\((\) | \.\.\. | [\w\ ,]*\w=)                                     # A call.
    | (?<![\w-])[a-z_]{3,}= | --[\w-]+\ (False|None)\b                    # An argument that no flag gives.
    """,
    re.VERBOSE,
)
_CLAUSES = re.compile(r"(; (?:or )?|, or |, and | or (?=use |give |pass ))")
_SENTENCES = re.compile(r"(?<=[.?])(\s+)(?=[A-Z-])")


def flag(name: str) -> str:
    return f"--{FLAGS.get(name, name).replace('_', '-')}"


def with_flags(message: str) -> str:
    """Rewrite the library's advice, such as cycles="break", as the command's: --cycles break.

    Advice that only a Python user could follow is left out. The first sentence holds the cause, and always stays.
    """
    message = _WHOLE_CALL.sub(lambda call: " ".join(map(_as_flag, _ARGUMENT.finditer(call[1]))) or call[0], message)
    for call, flags in _CALLS.items():
        message = re.sub(call, flags, message)
    message = _BARE_ARGUMENT.sub(lambda found: flag(found[1]), _ARGUMENT.sub(_as_flag, message))
    cause, *rest = _SENTENCES.split(message)
    advice = zip(rest[::2], map(_without_python, rest[1::2]), strict=True)
    return cause + "".join(space + sentence for space, sentence in advice if sentence)


def _as_flag(argument: re.Match[str]) -> str:
    name, *single, several = argument.groups()
    values = re.findall(r"[^'\", ][^'\",]*", several or "") or [next(filter(None, single), "True")]
    quoted = [f'"{value}"' if " " in value else value for value in values]
    return " ".join(flag(name) if value == "True" else f"{flag(name)} {value}" for value in quoted)


def _without_python(sentence: str) -> str:
    """The sentence without those of its alternatives that hold Python; nothing, if the rest would lean on them."""
    if not PYTHON.search(sentence):
        return sentence
    first, *rest = _CLAUSES.split(sentence.rstrip("."))
    others = [(joint, clause) for joint, clause in zip(rest[::2], rest[1::2], strict=True) if not PYTHON.search(clause)]
    if not PYTHON.search(first):
        return first + "".join(map("".join, others)) + "."
    if not others or "or " not in others[0][0] or first.startswith(("If ", "In Python")):
        return ""
    kept = others[0][1] + "".join(map("".join, others[1:]))
    if kept.startswith(("the ", "a ")):  # "Give a Series, or the name of a column": the verb serves both.
        kept = f"{first.split()[0]} {kept}"
    return f"{kept[0].upper()}{kept[1:]}."
