import dendropy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowgraph as fg
from flowgraph.sources.trees.build import tree_network
from tests.support import DATA, reference

CARNIVORES = DATA / "carnivores" / "tree.nwk"
NEXUS = """#NEXUS
[a remark; with a semicolon]
begin taxa; dimensions ntax=3; taxlabels Puma_concolor 'Lynx lynx' c; end;
BEGIN TREES;
  TRANSLATE 1 c, 2 'Lynx lynx', 3 Puma_concolor;
  TREE first [&lnP=-1.5] = [&R] ((1[&rate=1,range={1,2}]:1,2:2)1:3,3:4);
  TREE * second=((3:1,2:2):3,1:4);
END;
begin trees; tree plain = ((1:1,2:2):3,3:4); end;
"""


def branches(tree, **options):
    return [tuple(row) for row in tree_network(tree, **options).edge_table()[["source", "target", "length"]].values]


def assert_shares_paths_like_dendropy(graph, tree):
    tips = [tree.taxon_namespace.get_taxon(label, is_case_sensitive=True) for label in graph.sites.index]
    tree.seed_node.edge.length = 0
    depths = np.array([tree.find_node_for_taxon(tip).distance_from_root() for tip in tips])
    matrix = tree.phylogenetic_distance_matrix()
    apart = np.array([[matrix.patristic_distance(first, second) for second in tips] for first in tips])
    np.testing.assert_allclose(graph.patristic_distances(), apart, atol=1e-9)
    np.testing.assert_allclose(graph.covariance("sqrt_length"), (depths[:, None] + depths - apart) / 2, atol=1e-9)


def test_carnivores_agree_with_r():
    expected = reference("carnivores")["log_size"]
    graph = fg.FlowGraph.from_tree(CARNIVORES)
    assert graph.patristic_distances().to_numpy().sum() == pytest.approx(expected["patristic_sum"], rel=1e-8)
    for basis, key in ((graph.aem("sqrt_length"), "aem_sqrt_length_eigenvalues"), (graph.pvr(), "pvr_eigenvalues")):
        np.testing.assert_allclose(basis.eigenvalues[: len(expected[key])], expected[key], rtol=1e-8)
    size = np.log(fg.read_table(DATA / "carnivores" / "traits.csv")["size"])
    spaced = size.rename(lambda label: label.replace("_", " ")).sort_index()
    assert graph.moran(spaced, seed=0)["I"].item() == pytest.approx(expected["moran_abouheif_unnormalised"], rel=1e-8)


def test_covariance_is_shared_path_length():
    tree = dendropy.Tree.get(path=CARNIVORES, schema="newick", preserve_underscores=True)
    assert_shares_paths_like_dendropy(fg.FlowGraph.from_tree(CARNIVORES), tree)
    assert branches(tree) == branches(CARNIVORES)


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 8)), min_size=2, max_size=15), st.booleans())
def test_any_tree_that_dendropy_writes_is_read_back(growth, as_nexus):
    tree = dendropy.Tree(is_rooted=True)
    nodes = [tree.seed_node]
    for parent, length in growth:
        nodes.append(nodes[parent % len(nodes)].new_child(edge_length=length / 4))
    for number, tip in enumerate(tree.leaf_node_iter()):
        tip.taxon = tree.taxon_namespace.new_taxon(f"it's (no. {number}): [x];")
    text = tree.as_string("nexus", translate_tree_taxa=True) if as_nexus else tree.as_string("newick")
    assert branches(text) == branches(tree)
    assert_shares_paths_like_dendropy(fg.FlowGraph.from_tree(text), tree)


def test_nodes_are_in_the_order_written_and_ancestors_can_be_sites():
    network = tree_network("((z:1,y:0,x:1)95:2,(b:1,node1:1)Felidae:1e-1):7;", sites="all")
    assert network.sites.index.tolist() == ["node1'", "node2", "z", "y", "x", "Felidae", "b", "node1"]
    assert network.sites["tip"].sum() == 5
    assert network.edges["support"].dropna().to_dict() == {0: 95}


def test_names_as_people_write_them():
    network = tree_network("""[&R] (Puma concolor:1,\n"a,b":1,'(':1,frog#1:1,toad#1:1,007:1,a=b:1)""")
    assert network.sites.index.tolist() == ["Puma concolor", "a,b", "(", "frog#1", "toad#1", "007", "a=b"]


def test_a_choice_among_nexus_trees(tmp_path):
    (tmp_path / "a.nex").write_text(NEXUS, encoding="utf-16")
    with pytest.warns(fg.FlowGraphWarning, match="several trees"):
        assert tree_network(tmp_path / "a.nex").sites.index.tolist() == ["c", "Lynx lynx", "Puma_concolor"]
    assert tree_network(NEXUS, which="second").sites.index.tolist() == ["Puma_concolor", "Lynx lynx", "c"]
    assert branches(NEXUS, which=1) == branches(NEXUS, which="second") == branches(NEXUS, which="plain")
    with pytest.raises(fg.InputError, match=r"3 trees: 0 \(first\), 1 \(second\)"):
        tree_network(NEXUS, which=3)


def test_a_hybrid_has_two_parents():
    text = "((a:2,#H1:1::0.3)p:1,((b:1)#H1:0.5,c:2)q:1)r;"
    graph = fg.FlowGraph.from_tree(text)
    into_hybrid = graph.edges[graph.edges["target"] == "#H1"].set_index("source")
    assert into_hybrid["length"].to_dict() == {"p": 1, "q": 0.5}
    assert into_hybrid["inheritance"].to_dict() == {"p": 0.3, "q": 0.7}
    assert graph.covariance("sqrt_length").loc["b"].to_dict() == pytest.approx({"a": 1, "b": 4.5, "c": 1})


def test_a_hybrid_may_be_a_tip():
    with pytest.warns(fg.FlowGraphWarning, match="equal"):
        network = tree_network("((a:1,h#H1:1):1,(h#H1:1,c:1):1);")
    assert network.sites.index.tolist() == ["a", "h", "c"]
    assert sorted(network.edges["inheritance"]) == [0.5, 0.5, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("text", "message", "lengths"),
    [
        ("((a,b),c);", "length of 1", [1, 1, 1, 1]),
        ("((a:1,b):2,c:3);", "zero: leading to b", [2, 1, 0, 3]),
        ("[&U] (a:1,b:2,c:3);", "unrooted", [1, 2, 3]),
    ],
)
def test_guesses_are_announced(text, message, lengths):
    with pytest.warns(fg.FlowGraphWarning, match=message):
        assert tree_network(text).edges["length"].tolist() == lengths


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ("((a:1,b:-0.2):1,c:1);", r"negative.*b \(-0.2\)"),
        ("(a:1,a:1);", "more than one tip.*: a"),
        ("(a:1,,b:1);", "no name: number 2"),
        ("((a:1,b:1):1,c:1", "cut short"),
        ("(a:1,b:1));", "column 10"),
        ("(a:1 b:1);", "comma is missing"),
        ("(a:x,b:1);", "'x'"),
        ("(a:1,b:1)\n(a:1,b:1);", "line 2"),
        ("('a:1,b:1);", "never closed"),
        ("(a:1,#H1:1);", "hybrid #H1"),
        ("((a:1,#H1:1)#H1:1,b:1);", "own ancestor"),
        ("((a:1)#H1:1::0.9,(b:1,#H1:1::0.9):1);", "add up to 1"),
        ("#NEXUS\nbegin data; end;", "no tree"),
        ("", "no tree"),
        (DATA / "carnivores" / "traits.csv", "no tree"),
        ("absent.nwk", "no file"),
        (42, "as a path"),
    ],
)
def test_refusals(tree, message):
    with pytest.raises(fg.InputError, match=message):
        tree_network(tree)


def test_a_ladder_of_100_000_tips():
    n = 100_000
    graph = fg.FlowGraph.from_tree("(" * (n - 1) + "t0:1" + "".join(f",t{tip}:1):1" for tip in range(1, n)) + ";")
    shared = graph.covariance("sqrt_length", columns=["t0"])["t0"]
    np.testing.assert_allclose(shared, np.arange(n)[::-1], atol=1e-6)


@pytest.mark.parametrize(("file", "schema"), [("anoles/lizard_tree.txt", "newick"), ("geospiza/geospiza.nex", "nexus")])
def test_published_trees(outside, file, schema):
    tree = dendropy.Tree.get(path=outside / file, schema=schema, preserve_underscores=True)
    assert_shares_paths_like_dendropy(fg.FlowGraph.from_tree(outside / file), tree)


def test_anole_traits_meet_their_tips(outside):
    graph = fg.FlowGraph.from_tree(outside / "anoles" / "lizard_tree.txt")
    traits = fg.read_table(outside / "anoles" / "lizard_trait.txt")
    pd.testing.assert_frame_equal(traits, pd.read_csv(outside / "anoles" / "lizard_trait.txt", index_col=0))
    assert set(traits.index) == set(graph.sites.index)


@pytest.mark.parametrize(("which", "n_hybrids"), [(0, 0), (1, 1), (2, 3)])
def test_xiphophorus_networks(outside, which, n_hybrids):
    folder = outside / "xiphophorus"
    graph = fg.FlowGraph.from_tree(folder / "xiphophorus_networks_calibrated.tre", which=which)
    assert graph.edges["target"].duplicated().sum() == n_hybrids
    # The networks are dated, so both parents of a hybrid give it one age, and all tips are of today.
    ages = {graph.sources[0]: 0.0}
    for _ in range(len(graph.edges)):
        for source, target, length in graph.edges[["source", "target", "length"]].values:
            if source in ages:
                assert ages.setdefault(target, ages[source] + length) == pytest.approx(ages[source] + length, abs=1e-3)
    assert np.ptp([ages[tip] for tip in graph.sites.index]) < 1e-3
    traits = fg.read_table(folder / "xiphophorus_morphology_Cui_etal_2013.csv", columns="sword_index")
    with pytest.raises(fg.InputError, match=r"1 site only in .*: Xnezahualcoyotl"):
        graph.moran(traits)
