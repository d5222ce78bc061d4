"""Newick, extended Newick and Nexus as a flat list of nodes.

DendroPy cuts the text into tokens, which settles quotes and comments. Its tree builder is not used: it recurses, so a
deep tree overflows the stack, and it takes a hybrid's inheritance share for the branch length.
"""

import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import dendropy
from dendropy.dataio.nexusprocessing import NexusTokenizer
from dendropy.utility.error import DataParseError

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.tables.files import decode, existing_path, is_path, read_bytes

_PUNCTUATION = frozenset("(),:;")
# After a node's label: its branch length, its support and its share of inheritance, each behind a colon.
_N_FIELDS = 3


@dataclass(frozen=True)
class WrittenTree:
    """The nodes in the order of the text, the root first. A hybrid is there once for each of its parents."""

    parents: list[int] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    fields: list[list[float | None]] = field(default_factory=list)

    def add_node(self, parent: int, label: str = "", length: float | None = None) -> int:
        self.parents.append(parent)
        self.labels.append(label)
        self.fields.append([length, None, None])
        return len(self.parents) - 1


class _Token(NamedTuple):
    text: str
    is_word: bool
    line: int
    column: int


class _Statement(NamedTuple):
    """One tree of a file, not yet parsed. `tips` gives the names that numbers stand for."""

    title: str | None
    tokens: list[_Token]
    tips: dict[str, str]
    unrooted: bool


def read_tree(tree: Any, which: int | str | None) -> WrittenTree:
    """One tree from a path, a string, or a DendroPy Tree or TreeList."""
    if isinstance(tree, dendropy.Tree | dendropy.TreeList):
        trees = [tree] if isinstance(tree, dendropy.Tree) else tree
        return _from_dendropy(_choose(((each.label, each) for each in trees), which, "the tree list"))
    if not is_path(tree):
        raise InputError(f"Give the tree as a path, as Newick or Nexus text, or from DendroPy, not {type(tree)}.")
    if isinstance(tree, str) and re.match(r"\s*([(\[]|#nexus|.*;\s*$|$)", tree, re.I) and not os.path.isfile(tree):
        text, name = tree, "the text"
    else:
        path = existing_path(tree)
        text, name = decode(read_bytes(path), path.name), path.name
    statement = _choose(((each.title, each) for each in _tree_statements(text, name)), which, name)
    if statement.unrooted:
        _warn_unrooted()
    return _parse(statement, name)


def _warn_unrooted() -> None:
    warn("The tree is marked as unrooted, and descent was taken to start where it is written to. Root it to be sure.")


def _choose(trees: Iterator[tuple[str | None, Any]], which: int | str | None, name: str) -> Any:
    """Reads no further than it must, since a posterior sample holds thousands of trees."""
    if which is None:
        first_two = list(islice(trees, 2))
        if len(first_two) > 1:
            warn(
                f"There are several trees in {name}, and the first was used. Choose one with which=, by its position "
                "from 0 or by its name."
            )
        trees, which = iter(first_two), 0
    titles = []
    for position, (title, tree) in enumerate(trees):
        if which in (position, title):
            return tree
        titles.append(f"{position} ({title})" if title else str(position))
    if not titles:
        raise InputError(f"There is no tree in {name}. Give Newick, such as ((a:1,b:1):2,c:3); or Nexus with TREES.")
    raise InputError(
        f"There is no tree {which!r} in {name}, which has {counted(len(titles), 'tree')}: {listed(titles)}."
    )


def _from_dendropy(tree: Any) -> WrittenTree:
    if tree.is_rooted is False:
        _warn_unrooted()
    written, positions = WrittenTree(), {id(None): -1}
    for node in tree.preorder_node_iter():
        label = node.taxon.label if node.taxon else node.label
        parent = positions[id(node.parent_node)]
        positions[id(node)] = written.add_node(parent, "" if label is None else str(label), node.edge.length)
    return written


def _statements(text: str, name: str, punctuation: frozenset[str]) -> Iterator[tuple[list[_Token], bool]]:
    """The tokens up to each semicolon, and whether a comment among them says "unrooted"."""
    tokenizer = NexusTokenizer(io.StringIO(text, newline=None), preserve_unquoted_underscores=True)
    tokenizer.captured_delimiters, tokenizer.quote_chars = set(punctuation), set("'\"")
    tokens: list[_Token] = []
    try:
        for word in chain(tokenizer, [None]):
            is_word = tokenizer.is_token_quoted or word not in punctuation
            if word is not None and (is_word or word != ";"):
                tokens.append(_Token(word, is_word, tokenizer.token_line_num, tokenizer.token_column_num))
            elif tokens:
                yield tokens, any(each.strip().upper() == "&U" for each in tokenizer.pull_captured_comments() or ())
                tokens = []
    except DataParseError as error:
        raise InputError(f"A quotation mark in {name} is never closed (by line {error.line_num}).") from None


def _tree_statements(text: str, name: str) -> Iterator[_Statement]:
    if nexus := re.match(r"\s*#nexus", text, re.IGNORECASE):
        yield from _nexus_trees(re.sub(r"\S", " ", nexus[0]) + text[nexus.end() :], name)
    elif "(" in text and not text.lstrip().startswith("<"):
        for tokens, unrooted in _statements(text, name, _PUNCTUATION):
            yield _Statement(None, tokens, {}, unrooted)


def _nexus_trees(text: str, name: str) -> Iterator[_Statement]:
    block, numbered, translated = "", dict[str, str](), dict[str, str]()
    for (command, *rest), unrooted in _statements(text, name, _PUNCTUATION | {"="}):
        keyword = command.text.lower()
        if keyword == "begin" and rest:
            block, translated = rest[0].text.lower(), {}
        elif keyword == "taxlabels":
            taxa = [token.text for token in rest]
            # Without a translate block, a number stands for that taxon of the list, unless it is a taxon's own name.
            numbered = {str(number): taxon for number, taxon in enumerate(taxa, 1)} | {taxon: taxon for taxon in taxa}
        elif block in ("trees", "networks") and keyword == "translate":
            translated = _translation(rest, name)
        elif block in ("trees", "networks") and keyword in ("tree", "utree", "network"):
            start = next((position for position, token in enumerate(rest) if token[:2] == ("=", False)), -1)
            title = " ".join(token.text for token in rest[: max(start, 0)]).lstrip("* ")
            yield _Statement(title, rest[start + 1 :], translated or numbered, unrooted or keyword == "utree")


def _translation(tokens: list[_Token], name: str) -> dict[str, str]:
    entries: list[list[str]] = [[]]
    for token in tokens:
        if token.is_word:
            entries[-1].append(token.text)
        else:
            entries.append([])
    if broken := [" ".join(entry) for entry in entries if len(entry) not in (0, 2)]:
        raise InputError(
            f"The translate block of {name} needs a key and a name between commas, and has: {listed(broken)}. "
            "Put names with spaces or punctuation in single quotes."
        )
    return {entry[0]: entry[1] for entry in entries if entry}


def _parse(statement: _Statement, name: str) -> WrittenTree:
    tree = WrittenTree()
    node, colons, is_tip = tree.add_node(-1), 0, True
    for token in statement.tokens:
        text, malformed = token.text, partial(_malformed, token, name)
        if token.is_word and not colons:
            # Names with spaces ought to be quoted, and often are not.
            label = f"{tree.labels[node]} {text}".strip()
            tree.labels[node] = statement.tips.get(label, label) if is_tip else label
        elif token.is_word:
            if tree.fields[node][colons - 1] is not None:
                raise malformed("a comma is missing before it")
            try:
                tree.fields[node][colons - 1] = float(text)
            except ValueError:
                raise malformed("a number should follow a colon, and a name with a colon needs quotes") from None
        elif text == ":" and colons < _N_FIELDS:
            colons += 1
        elif text == "(" and is_tip and not colons and not tree.labels[node]:
            node = tree.add_node(node)
        elif text == "," and node:
            node, colons, is_tip = tree.add_node(tree.parents[node]), 0, True
        elif text == ")" and node:
            node, colons, is_tip = tree.parents[node], 0, False
        else:
            raise malformed("a bracket, comma or semicolon is missing or extra, or a name needs quotes")
    if node:
        raise InputError(f"The tree in {name} ends before its brackets are closed. Is it cut short?")
    return tree


def _malformed(token: _Token, name: str, cause: str) -> InputError:
    return InputError(
        f"The tree in {name} cannot be read at {token.text!r} (line {token.line:,}, column {token.column:,}): {cause}."
    )
