"""Newick, extended Newick and Nexus as a flat list of nodes.

DendroPy cuts the text into tokens, which settles quotes and comments. Its tree builder is not used: it recurses, so a
deep tree overflows the stack, and it takes a hybrid's inheritance share for the branch length.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeVar

import dendropy
from dendropy.dataio.nexusprocessing import NexusTokenizer
from dendropy.utility.error import DataParseError

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import FilePath
from flowgraph.tables.files import decode, existing_path, is_path, read_bytes

TreeLike: TypeAlias = FilePath | dendropy.Tree | dendropy.TreeList
_Tree = TypeVar("_Tree")

_PUNCTUATION = frozenset("(),:;")
# After a node's label: its branch length, its support and its share of inheritance, each behind a colon.
_N_FIELDS = 3
# PAML and PHYLIP put the number of tips, of trees or of both before the first tree.
_COUNTS = r"\s*\d+(?:[ \t]+\d+)?\s+(?=[(\[])"
MARK = re.compile(r"\s*[#$]\d+$")
"""PAML's mark on a branch (#1) or on a whole clade ($1)."""
_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


@dataclass(frozen=True)
class WrittenTree:
    """The nodes in the order of the text, the root first. A hybrid is there once for each of its parents.

    `rooted` is what the file says, if anything. `quoted` holds the tips whose label was quoted or translated.
    """

    rooted: bool | None
    quoted: set[int] = field(default_factory=set)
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
    quoted: bool


class _Statement(NamedTuple):
    """One tree of a file, not yet parsed. `tips` names its numbered tips, and `doubt` says why they may be wrong."""

    title: str | None
    tokens: list[_Token]
    tips: dict[str, str]
    rooted: bool | None
    doubt: str = ""


def read_tree(tree: TreeLike, which: int | str | None) -> WrittenTree:
    """One tree from a path, a string, or a DendroPy Tree or TreeList."""
    if isinstance(tree, dendropy.Tree | dendropy.TreeList):
        trees = [tree] if isinstance(tree, dendropy.Tree) else tree
        return _from_dendropy(_choose(((each.label, each) for each in trees), which, "the tree list"))
    if not is_path(tree):
        raise InputError(f"Give the tree as a path, as Newick or Nexus text, or from DendroPy, not {type(tree)}.")
    if (
        isinstance(tree, str)
        and re.match(rf"{_COUNTS}|\s*([(\[]|#nexus|.*;\s*$|$)", tree, re.I)
        and not os.path.isfile(tree)
    ):
        text, name = tree, "the text"
    else:
        path = existing_path(tree)
        text, name = decode(_unpacked(path), path.name), path.name
    statement = _choose(((each.title, each) for each in _tree_statements(text, name)), which, name)
    return _parse(statement, name)


def _unpacked(path: Path) -> bytes:
    """The contents of a file that may be compressed, whatever its name."""
    data = read_bytes(path)
    try:
        if not data.startswith(b"PK\x03\x04"):
            return next((unpack(data) for mark, unpack in _UNPACKERS.items() if data.startswith(mark)), data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store", name)]
            if len(names) == 1:
                return archive.read(names[0])
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(f"{path.name} is compressed and cannot be unpacked. Is it cut short?") from None
    raise InputError(f"{path.name} holds {counted(len(names), 'file')}: {listed(names)}. Unpack the one with the tree.")


def _choose(trees: Iterator[tuple[str | None, _Tree]], which: int | str | None, name: str) -> _Tree:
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


def _from_dendropy(tree: dendropy.Tree) -> WrittenTree:
    written, positions = WrittenTree(tree.is_rooted), {id(None): -1}
    for node in tree.preorder_node_iter():
        label = node.taxon.label if node.taxon else node.label
        parent = positions[id(node.parent_node)]
        positions[id(node)] = written.add_node(parent, "" if label is None else str(label), node.edge.length)
    return written


def _statements(text: str, name: str, punctuation: frozenset[str]) -> Iterator[tuple[list[_Token], bool | None]]:
    """The tokens up to each semicolon, and whether a comment among them says that a tree is rooted or is not."""
    tokenizer = NexusTokenizer(io.StringIO(text, newline=None), preserve_unquoted_underscores=True)
    tokenizer.captured_delimiters, tokenizer.quote_chars = set(punctuation), set("'\"")
    tokens: list[_Token] = []
    try:
        for word in chain(tokenizer, [None]):
            is_word = tokenizer.is_token_quoted or word not in punctuation
            if word is not None and (is_word or word != ";"):
                place = tokenizer.token_line_num, tokenizer.token_column_num
                tokens.append(_Token(word, is_word, *place, tokenizer.is_token_quoted))
            elif tokens:
                comments = {each.strip().upper() for each in tokenizer.pull_captured_comments() or ()}
                yield tokens, False if "&U" in comments else True if "&R" in comments else None
                tokens = []
    except DataParseError as error:
        raise InputError(f"A quotation mark in {name} is never closed (by line {error.line_num}).") from None


def _tree_statements(text: str, name: str) -> Iterator[_Statement]:
    if nexus := re.match(r"\s*#nexus", text, re.IGNORECASE):
        yield from _nexus_trees(re.sub(r"\S", " ", nexus[0]) + text[nexus.end() :], name)
    elif "(" in text and not text.lstrip().startswith("<"):
        # Blanks keep the lines and columns of messages true.
        text = re.sub(rf"\A{_COUNTS}", lambda counts: re.sub(r"\d", " ", counts[0]), text)
        for tokens, rooted in _statements(text, name, _PUNCTUATION):
            # PAML's files end in remarks.
            if any(token[:2] == ("(", False) for token in tokens) and not tokens[0].text.startswith("//"):
                yield _Statement(None, tokens, {}, rooted)


def _nexus_trees(text: str, name: str) -> Iterator[_Statement]:
    block, title, link, translated = "", "", "", dict[str, str]()
    taxa_blocks: list[tuple[str, list[str]]] = []
    for (command, *rest), rooted in _statements(text, name, _PUNCTUATION | {"="}):
        keyword, words = command.text.lower(), [token.text.lower().replace("_", " ") for token in rest]
        if keyword == "begin" and rest:
            block, title, link, translated = words[0], "", "", {}
        elif keyword == "title":
            title = " ".join(words)
        elif keyword == "link" and "taxa" in words[:-2]:
            link = words[words.index("taxa") + 2]
        elif keyword == "taxlabels":
            taxa_blocks.append((title, [token.text for token in rest]))
        elif block in ("trees", "networks") and keyword == "translate":
            translated = _translation(rest, name)
        elif block in ("trees", "networks") and keyword in ("tree", "utree", "network"):
            start = next((position for position, token in enumerate(rest) if token[:2] == ("=", False)), -1)
            label = " ".join(token.text for token in rest[: max(start, 0)]).lstrip("* ")
            tips, doubt = (translated, "") if translated else _numbered_taxa(taxa_blocks, link)
            yield _Statement(label, rest[start + 1 :], tips, False if keyword == "utree" else rooted, doubt)


def _numbered_taxa(blocks: list[tuple[str, list[str]]], link: str) -> tuple[dict[str, str], str]:
    """Without a translate block, a number stands for that taxon of the linked list, unless it is a taxon's name."""
    linked = [taxa for title, taxa in blocks if link and title == link] or [taxa for _, taxa in blocks] or [[]]
    taxa, doubt = linked[-1], ""
    if any(other != taxa for other in linked):
        doubt = (
            f"The tree's tips are numbers, and it is linked to none of the {len(linked)} taxa blocks, so they were "
            f"named from the last: {listed(taxa)}. If that is wrong, add LINK TAXA = its title; to the trees block."
        )
    return {str(number): taxon for number, taxon in enumerate(taxa, 1)} | {taxon: taxon for taxon in taxa}, doubt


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
    tree, doubt = WrittenTree(statement.rooted), statement.doubt
    node, colons, is_tip = tree.add_node(-1), 0, True
    for token in statement.tokens:
        text, malformed = token.text, partial(_malformed, token, name)
        if token.is_word and not colons:
            # Names with spaces ought to be quoted, and often are not.
            label = f"{tree.labels[node]} {text}".strip()
            tree.labels[node] = statement.tips.get(label, label) if is_tip else label
            if doubt and tree.labels[node] != label:
                warn(doubt)
                doubt = ""
            if label == text and is_tip and (token.quoted or label in statement.tips):
                tree.quoted.add(node)
            else:
                tree.quoted.discard(node)
        elif token.is_word and MARK.fullmatch(text):
            continue  # PAML's mark on a branch may follow its length.
        elif token.is_word:
            if tree.fields[node][colons - 1] is not None:
                raise malformed("a comma is missing before it")
            try:
                tree.fields[node][colons - 1] = float(MARK.sub("", text))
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
