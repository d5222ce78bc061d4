"""What every command shares: groups of flags, and warnings and errors as a person should read them."""

import inspect
import io
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from enum import StrEnum
from functools import wraps
from typing import Annotated, Literal, get_args, get_origin

import typer

from flowgraph.cli.messages import flag, with_flags
from flowgraph.cli.options import GROUPS
from flowgraph.core.errors import FlowGraphWarning, InputError

Command = Callable[..., None]


def command(app: typer.Typer, example: str) -> Callable[[Command], Command]:
    """Register a command. A parameter whose type is one of `GROUPS` stands for all the flags of that group."""

    def register(function: Command) -> Command:
        own = inspect.signature(function).parameters
        groups = {name: each.annotation for name, each in own.items() if each.annotation in GROUPS}
        flags = [each for name, each in own.items() if name not in groups]
        flags += [each for group in groups.values() for each in inspect.signature(group).parameters.values()]
        flags = [_with_choices(each).replace(kind=each.KEYWORD_ONLY) for each in flags]

        @wraps(function)
        def invoke(**given: object) -> None:
            values = {name: each.value if isinstance(each, StrEnum) else each for name, each in given.items()}
            for name, group in groups.items():
                values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
            with _for_people():
                for each in flags:  # Beside a new click, typer before 0.18 lets a required flag be left out.
                    if each.default is each.empty and given[each.name] is None:
                        raise InputError(f"{flag(each.name)} is missing. {get_args(each.annotation)[1].help}")
                function(**values)

        invoke.__annotations__ = {each.name: each.annotation for each in flags}
        vars(invoke)["__signature__"] = inspect.Signature(flags)
        text = inspect.getdoc(function) or ""
        paragraphs = [f"Example: flowgraph {example}", *(" ".join(each.split()) for each in text.split("\n\n"))]
        return app.command(help="\n\n".join(paragraphs), short_help=paragraphs[1])(invoke)

    return register


def _with_choices(parameter: inspect.Parameter) -> inspect.Parameter:
    """The flag with an enumeration in place of a `Literal`, which typer only knows from version 0.19 on."""
    kind, option = get_args(parameter.annotation)
    for part in (kind, *get_args(kind)):
        if get_origin(part) is Literal:
            choices = StrEnum(parameter.name, {word: word for word in get_args(part)})  # type: ignore[misc]
            return parameter.replace(annotation=Annotated[choices, option])
    return parameter


@contextmanager
def _for_people() -> Iterator[None]:
    """Show each warning once as a line of text, and end a mistake with one message and status 2."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := with_flags(str(message))) not in shown:
            shown.add(text)
            typer.echo(f"Warning: {text}", err=True)

    if isinstance(sys.stdout, io.TextIOWrapper):  # A Windows pipe cannot encode every label, nor a true minus.
        sys.stdout.reconfigure(errors="replace")
    if threading.current_thread() is threading.main_thread():  # Being told to stop cleans up as Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with warnings.catch_warnings():
        warnings.simplefilter("always", FlowGraphWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            typer.echo(f"Error: {with_flags(str(error))}", err=True)
            raise typer.Exit(2) from None
        except MemoryError:
            typer.echo("Error: The memory ran out. Close other programs, or use fewer sites or --k.", err=True)
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            typer.echo("Stopped. Nothing was written.", err=True)
            raise typer.Exit(130) from None
