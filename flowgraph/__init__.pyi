# The public names, one to a line. Editors and type checkers read them here, and so does __init__.py.

from flowgraph import datasets as datasets
from flowgraph.analysis.analysis import Analysis as Analysis
from flowgraph.analysis.analysis import analyze as analyze
from flowgraph.core.errors import FlowGraphWarning as FlowGraphWarning
from flowgraph.core.errors import InputError as InputError
from flowgraph.eigen.aem import aem as aem
from flowgraph.eigen.basis import Basis as Basis
from flowgraph.eigen.mem import dbmem as dbmem
from flowgraph.eigen.mem import mem as mem
from flowgraph.eigen.pcnm import pcnm as pcnm
from flowgraph.eigen.polynomial import polynomial as polynomial
from flowgraph.graph import FlowGraph as FlowGraph
from flowgraph.models.inference.randomization import msr as msr
from flowgraph.models.inference.scalogram import Scalogram as Scalogram
from flowgraph.models.inference.scalogram import scalogram as scalogram
from flowgraph.models.mixed.model import MixedModel as MixedModel
from flowgraph.models.mixed.model import mixed_model as mixed_model
from flowgraph.models.ordination.corrected_partition import CorrectedPartition as CorrectedPartition
from flowgraph.models.ordination.ordination import Ordination as Ordination
from flowgraph.models.ordination.ordination import cca as cca
from flowgraph.models.ordination.ordination import rda as rda
from flowgraph.models.ordination.partition import Partition as Partition
from flowgraph.models.ordination.partition import partition as partition
from flowgraph.models.selection.comparison import Comparison as Comparison
from flowgraph.models.selection.comparison import compare as compare
from flowgraph.models.selection.selection import Selection as Selection
from flowgraph.models.selection.selection import select as select
from flowgraph.models.selection.spatial_filter import SpatialFilter as SpatialFilter
from flowgraph.models.selection.spatial_filter import spatial_filter as spatial_filter
from flowgraph.report.folder import write_report as write_report
from flowgraph.sources.streams.diagnosis import Diagnosis as Diagnosis
from flowgraph.sources.streams.diagnosis import check_streams as check_streams
from flowgraph.spatial.candidate_weights import candidate_weights as candidate_weights
from flowgraph.spatial.correlogram import Correlogram as Correlogram
from flowgraph.spatial.correlogram import correlogram as correlogram
from flowgraph.spatial.decay import decay as decay
from flowgraph.spatial.moran import moran as moran
from flowgraph.spatial.variogram import Variogram as Variogram
from flowgraph.spatial.variogram import variogram as variogram
from flowgraph.spatial.weights import SpatialWeights as SpatialWeights
from flowgraph.tables.read import read_table as read_table
from flowgraph.tables.transform import detrend as detrend
from flowgraph.tables.transform import hellinger as hellinger
from flowgraph.tables.transform import standardize as standardize

__version__: str
