"""The public interface as data. ``python -m tests.interface`` adds what is new to the record, and changes nothing."""

import inspect
import json
from pathlib import Path

import typer

import flowgraph as fg
from flowgraph.cli import app

RECORD = Path(__file__).with_name("interface.json")
_PROTOCOL = ("__len__", "__iter__", "__getitem__", "__call__")


def _parameters(function):
    """Each parameter as "name=default", with "*" before a keyword-only one and "..." before a variadic one."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "*..."}
    return [
        marks.get(each.kind.name, "") + name + ("" if each.default is each.empty else f"={each.default!r}")
        for name, each in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def _members(name, kind):
    declared = {member for base in kind.__mro__ for member in vars(base).get("__annotations__", {})}
    for member in sorted({*dir(kind), *declared}):
        if not member.startswith("_") or member in _PROTOCOL:
            value = getattr(kind, member, None)
            yield (
                f"{name}.{member}",
                _parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else None,
            )


def public_objects():
    datasets = {
        f"datasets.{name}": value
        for name, value in vars(fg.datasets).items()
        if inspect.isfunction(value) and value.__module__ == fg.datasets.__name__ and not name.startswith("_")
    }
    return {name: getattr(fg, name) for name in fg.__all__ if name != "datasets"} | datasets


def names():
    """The parameters of every public function and method; None for a class or an attribute."""
    found = {}
    for name, value in public_objects().items():
        found[name] = None if inspect.isclass(value) else _parameters(value)
        if inspect.isclass(value) and not issubclass(value, Exception):
            found.update(_members(name, value))
    return found


def flags():
    """The default of every flag of every command."""
    group = typer.main.get_command(app)
    return {
        f"{name} {flag}".strip(): "required" if option.required else str(option.default)
        for name, command in {"": group, **group.commands}.items()
        for option in command.params
        for flag in [*option.opts, *option.secondary_opts]
    }


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {"names": {}, "flags": {}}
    for name, now in names().items():
        before = record["names"].get(name) or []
        record["names"][name] = now and before + [each for each in now if each not in before]
    record["flags"] = flags() | record["flags"]
    parts = [
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(key)}: {json.dumps(rows[key])}" for key in sorted(rows)) + "\n}"
        for part, rows in record.items()
    ]
    RECORD.write_text("{\n" + ",\n".join(parts) + "\n}\n")
