"""What a source says of its networks, so that no other layer has to know which sources there are."""

from dataclasses import dataclass, field
from typing import Literal

from flowgraph.plot.scene import Style

NaturalProcess = Literal["tail_up", "tail_down", "euclidean", "descent"]


@dataclass(frozen=True)
class Kind:
    """A kind of network.

    Attributes
    ----------
    name, noun
        Its name in a repr, and in a sentence: "streams" and "a stream network".
    style
        How it is drawn.
    construction
        How it was built, as a sentence for a methods paragraph.
    forward, backward
        What results call the direction of the edges, and the opposite one where that means something.
    processes
        What a bare graph stands for in a mixed model. "euclidean" applies only where there are coordinates.
    flow_columns
        The edge columns, in any letter case, that can give each inflow's share. The first that is there is used.
    overlapping
        The inflows of a node carry the same water, as in a field of currents, and not each its own, as tributaries do.
    dated
        Lengths are times of descent or of observation, so sources and outlets are not worth counting.
    tips_equidistant
        Most pairs of sites are equally far apart, as on a phylogeny, so rounding would decide a threshold's links.
    metric
        Lengths are in metres whenever there is a coordinate reference system.
    has_catchments
        It was traced on a raster, and so knows the land that drains to each site.
    no_direction
        Why a test of direction means nothing on it, if it does not.
    """

    name: str
    noun: str
    style: Style = field(default_factory=Style)
    construction: str = ""
    forward: str = "downstream"
    backward: str | None = "upstream"
    processes: tuple[NaturalProcess, ...] = ("tail_up", "tail_down", "euclidean")
    flow_columns: tuple[str, ...] = ()
    overlapping: bool = False
    dated: bool = False
    tips_equidistant: bool = False
    metric: bool = False
    has_catchments: bool = False
    no_direction: str = ""
