import pytest

from flowgraph.cli.messages import with_flags


@pytest.mark.parametrize(
    ("library", "command"),
    [
        ('Bad. Pass cycles="break", max_snap=20 or k=.', "Bad. Pass --cycles break, --max-snap 20 or --k."),
        ("It is past max_snap. Raise max_snap.", "It is past --max-snap. Raise --max-snap."),
        ("No edges. For a table, use FlowGraph.from_edges.", "No edges. For a table, use --edges."),
        ("Too big. Pass sparse=True. Or use aem(k=).", "Too big. Or use --k."),
        ("No CRS. Give it with lines.set_crs(...), or restore the .prj file.", "No CRS. Restore the .prj file."),
        ('Mixed. Use names_from=["a b", "unit"].', 'Mixed. Use --names-from "a b" --names-from unit.'),
        ("Turned. Give transpose=True.", "Turned. Give --transpose."),
        ("Ties. Give a threshold, or use pvr().", "Ties. Give a threshold."),
        ("No labels. Name them; site_id=False says that there are none.", "No labels. Name them."),
        (
            'Long. Use fg.read_table("a.csv", columns="Total P", decimal=",").',
            'Long. Use --columns "Total P" --decimal ,.',
        ),
    ],
)
def test_advice_names_the_flags(library, command):
    assert with_flags(library) == command


def test_users_labels_are_not_taken_for_python():
    message = "Left out 3 sites. They are log(x), Temp.max(C), St.1 and pH (lab) of my.file.csv, where p = 0.3."
    assert with_flags(message) == message
