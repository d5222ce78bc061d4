"""What every command shares: groups of flags, and warnings and errors as a person should read them."""

import inspect
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import wraps
from typing import Any

import typer

from flowgraph.cli.options import GROUPS
from flowgraph.core.errors import FlowGraphWarning, InputError

_FLAGS = "|".join(field.name for group in GROUPS for field in fields(group))
_ARGUMENT = re.compile(rf"""(?<![\w.(-])({_FLAGS})=(?:"([^"]*)"|'([^']*)'|([\w-]+))?""")


def with_flags(message: str) -> str:
    """Rewrite the library's advice, such as cycles="break", as the command's: --cycles break."""

    def flag(found: re.Match[str]) -> str:
        name, *values = found.groups()
        return " ".join([f"--{name.replace('_', '-')}", *filter(None, values)])

    return _ARGUMENT.sub(flag, message)


def command(app: typer.Typer) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a command. A parameter whose type is one of `GROUPS` stands for all the flags of that group."""

    def register(function: Callable[..., None]) -> Callable[..., None]:
        own = inspect.signature(function).parameters
        groups = {name: each.annotation for name, each in own.items() if each.annotation in GROUPS}
        flags = [each for name, each in own.items() if name not in groups]
        flags += [each for group in groups.values() for each in inspect.signature(group).parameters.values()]

        @wraps(function)
        def invoke(**values: Any) -> None:
            for name, group in groups.items():
                values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
            with _for_people():
                function(**values)

        invoke.__annotations__ = {each.name: each.annotation for each in flags}
        vars(invoke)["__signature__"] = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flags])
        return app.command()(invoke)

    return register


@contextmanager
def _for_people() -> Iterator[None]:
    """Show each warning once as a line of text, and end a mistake with one message and status 2."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := with_flags(str(message))) not in shown:
            shown.add(text)
            typer.echo(f"Warning: {text}", err=True)

    if hasattr(sys.stdout, "reconfigure"):  # A Windows pipe cannot encode every label, nor the sign for a minus.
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
