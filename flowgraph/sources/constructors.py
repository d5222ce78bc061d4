"""The ways to make a `FlowGraph`. Each loads its source, and so its heavy packages, only when it is called."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, Self

from flowgraph.core.errors import recorded_warnings
from flowgraph.network.site_network import Networked, SiteNetwork


class Constructors(Networked):
    """The ``from_`` methods of `FlowGraph`."""

    @classmethod
    def _build(cls, source: Callable[..., SiteNetwork], /, *arguments: Any, **options: Any) -> Self:
        with recorded_warnings() as repairs:
            network = source(*arguments, **options)
        chosen = {
            name: value
            for name, value in options.items()
            if isinstance(value, str | Real) and name not in ("site_id", "layer", "source", "target")
        }
        return cls(replace(network, options=network.options | chosen, repairs=tuple(repairs)))
