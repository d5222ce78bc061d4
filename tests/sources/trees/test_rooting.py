import bz2
import gzip
import lzma
import zipfile

import dendropy
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowgraph as fg

UNROOTED = "(a:0.1,b:0.2,(c:0.1,(d:0.3,(e:0.1,f:0.2)98:0.1)87:0.2)100:0.1);"


def tips(tree, **options):
    return fg.FlowGraph.from_tree(tree, **options).sites.index.tolist()


def shared(graph):
    return graph.covariance("sqrt_length").sort_index().sort_index(axis=1)


@pytest.mark.parametrize("text", [UNROOTED, "(a,b,(c,d));", "(a:1,b:2,c:1,(d:1,e:1):3);"])
@pytest.mark.filterwarnings("ignore:The tree has no branch lengths")
def test_a_probably_unrooted_tree_is_announced(text):
    with pytest.warns(fg.FlowGraphWarning, match="probably unrooted.*root="):
        announced = tips(text)
    assert tips(text, root="written") == tips(f"[&R] {text}") == announced


@pytest.mark.parametrize("text", ["(a:2,b:2,(c:1,d:1):1);", "(a:1,b:2,c:3,d:1);", "(a:1,b:2,(c:1,d:5):1):0.5;"])
def test_a_dated_tree_a_star_and_a_tree_with_a_stem_are_rooted(text):
    assert tips(text) == list("abcd")


@pytest.mark.parametrize("outgroup", ["e, f", ["f", "e"], list("abcd")])
def test_an_outgroup_roots_the_tree_and_support_stays_with_its_split(outgroup):
    graph = fg.FlowGraph.from_tree(UNROOTED, root=outgroup)
    expected = fg.FlowGraph.from_tree("((e:0.1,f:0.2):0.05,(d:0.3,(c:0.1,(a:0.1,b:0.2):0.1):0.2):0.05);")
    np.testing.assert_allclose(shared(graph), shared(expected), atol=1e-12)
    tree, edges = graph.to_networkx(), graph.edges.dropna()
    splits = ["".join(sorted(nx.descendants(tree, node) & set("abcdef"))) for node in edges["target"]]
    support = dict(zip(splits, edges["support"], strict=True))
    assert support == {"ef": 98, "abcd": 98, "abc": 87, "ab": 100}


def test_a_tree_that_is_rooted_on_its_outgroup_stays_as_it_is():
    text = "((Puma_concolor:1,b:1):1,(c:1,d:1):5);"
    assert fg.FlowGraph.from_tree(text, root="Puma concolor,b").edges.equals(fg.FlowGraph.from_tree(text).edges)


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 8)), min_size=2, max_size=12), st.integers(0, 99))
def test_rooting_keeps_distances_and_puts_the_root_where_it_should_be(growth, pick):
    tree = dendropy.Tree(is_rooted=True)
    nodes = [tree.seed_node]
    for parent, length in growth:
        nodes.append(nodes[parent % len(nodes)].new_child(edge_length=length / 4))
    for length in (1, 0.5):
        nodes[pick % len(nodes)].new_child(edge_length=length)
    for number, tip in enumerate(tree.leaf_node_iter()):
        tip.taxon = tree.taxon_namespace.new_taxon(f"t{number}")
    distances = fg.FlowGraph.from_tree(tree).patristic_distances()
    middle, outside = (fg.FlowGraph.from_tree(tree, root=root) for root in ("midpoint", "t0"))
    for graph in (middle, outside):
        np.testing.assert_allclose(
            graph.patristic_distances().loc[distances.index, distances.index], distances, atol=1e-9
        )
    assert np.diag(shared(middle)).max() == pytest.approx(distances.to_numpy().max() / 2)
    np.testing.assert_allclose(shared(outside)["t0"].drop("t0"), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "root", "message"),
    [
        (UNROOTED, "z", "no tip z"),
        (UNROOTED, "a,e", "No one branch"),
        (UNROOTED, list("abcdef"), "every tip"),
        ("((a:2,#H1:1::0.3):1,((b:1)#H1:0.5,c:2):1);", "a", "hybrids"),
    ],
)
def test_a_root_that_cannot_be_is_refused(text, root, message):
    with pytest.raises(fg.InputError, match=message):
        tips(text, root=root)


@pytest.mark.parametrize(
    "text",
    [
        "((a #1:1,b:1):1,(c:1,d:1) #1:1);",
        "((a#1:1,b:1):1,(c:1,d:1)$1:1);",
        "((a:1 #1,b:1#2):1,(c:1,d:1):1 $1);",
        "((a #1:1,b #1:1)'#1':1,(c:1,d:1)#1:1);",
        "  4  1\n\n((a:1,b:1):1,(c:1,d:1):1);\n\n// end of file\n",
        "1\n((a:1,b:1):1,(c:1,d:1):1);",
    ],
)
def test_pamls_marks_and_counts_change_nothing(text):
    assert fg.FlowGraph.from_tree(text).edges.equals(fg.FlowGraph.from_tree("((a:1,b:1):1,(c:1,d:1):1);").edges)


def test_numbers_that_tell_specimens_apart_are_no_marks():
    assert tips("((frog #1:1,frog #2:1):1,'toad #1':2);") == ["frog #1", "frog #2", "toad #1"]


def test_compressed_files(tmp_path):
    text, path = b"((a:1,b:1):1,c:2);", tmp_path / "tree"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("best.nwk", text)
    for packed in (path.read_bytes(), gzip.compress(text), bz2.compress(text), lzma.compress(text)):
        path.write_bytes(packed)
        assert tips(path) == list("abc")
        path.write_bytes(packed[:-9])
        with pytest.raises(fg.InputError, match="cannot be unpacked"):
            tips(path)


def test_numbered_tips_are_named_from_the_linked_taxa_block():
    text = (
        "#NEXUS\nbegin taxa; title 'The hosts'; taxlabels h1 h2 h3; end;"
        "begin taxa; title lice; taxlabels l1 l2 l3; end;"
        "begin trees; link taxa = the_hosts; tree t = ((1:1,2:1):1,3:2); end;"
        "begin trees; tree named = ((h1:1,h2:1):1,h3:2); tree unlinked = ((1:1,2:1):1,3:2); end;"
    )
    assert tips(text, which="t") == tips(text, which="named") == ["h1", "h2", "h3"]
    with pytest.warns(fg.FlowGraphWarning, match="none of the 2 taxa blocks"):
        assert tips(text, which="unlinked") == ["l1", "l2", "l3"]
