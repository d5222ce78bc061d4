"""Every public callable says what it takes, what it gives and where its method comes from, in words and in types."""

import inspect
import re

import pytest

from tests.interface import public_objects

CITATION = re.compile(r"[A-Z][\w-]+(?: et al\.)? \(?(?:19|20)\d\d\b")
_FROM_PAPERS = (
    "aem cca dbmem mem moran msr partition pcnm phylogenetic_signal rda select spatial_filter FlowGraph.aem "
    "FlowGraph.pvr FlowGraph.tail_up"
)


def callables():
    for name, value in public_objects().items():
        if not inspect.isclass(value):
            yield name, value
        elif not issubclass(value, Exception):
            for member, method in inspect.getmembers(value, inspect.isroutine):
                if not member.startswith("_") and (inspect.isfunction(method) or inspect.ismethod(method)):
                    yield f"{name}.{member}", method


def sections(function):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.MULTILINE)
    return {"Summary": parts[0]} | dict(zip(parts[1::2], parts[2::2], strict=True))


CALLABLES = dict(callables())


@pytest.mark.parametrize("name", CALLABLES)
def test_a_public_callable_is_documented_and_typed(name):
    signature, found = inspect.signature(CALLABLES[name]), sections(CALLABLES[name])
    arguments = {each.name: each.annotation for each in signature.parameters.values() if each.name != "self"}
    heads = re.findall(r"^\S[^:\n]*", found.get("Parameters", ""), re.MULTILINE)
    assert found["Summary"].strip()
    assert sorted(re.findall(r"\w+", " ".join(heads))) == sorted(arguments)
    assert "Returns" in found or signature.return_annotation is None
    assert "References" in found or not (name in _FROM_PAPERS.split() or CITATION.search(found["Summary"]))
    for annotation in [*arguments.values(), signature.return_annotation]:
        assert annotation is not signature.empty
        assert not re.search(r"(^|\| |Optional\[)(typing\.)?Any\b", str(annotation)), annotation
