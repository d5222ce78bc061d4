# For editors and type checkers, which cannot follow the lazy imports of __init__.py.

from flowgraph import datasets as datasets
from flowgraph.analysis.job import Analysis as Analysis
from flowgraph.analysis.job import analyze as analyze
from flowgraph.eigen.aem import aem as aem
from flowgraph.eigen.basis import Basis as Basis
from flowgraph.eigen.mem import dbmem as dbmem
from flowgraph.eigen.mem import mem as mem
from flowgraph.eigen.pcnm import pcnm as pcnm
from flowgraph.eigen.polynomial import polynomial as polynomial
from flowgraph.errors import FlowGraphWarning as FlowGraphWarning
from flowgraph.errors import InputError as InputError
from flowgraph.graph import FlowGraph as FlowGraph
from flowgraph.models.comparison import Comparison as Comparison
from flowgraph.models.comparison import compare as compare
from flowgraph.models.filtering import spatial_filter as spatial_filter
from flowgraph.models.mixed import MixedModel as MixedModel
from flowgraph.models.mixed import mixed_model as mixed_model
from flowgraph.models.msr import msr as msr
from flowgraph.models.ordination import Ordination as Ordination
from flowgraph.models.ordination import cca as cca
from flowgraph.models.ordination import rda as rda
from flowgraph.models.partition import Partition as Partition
from flowgraph.models.partition import partition as partition
from flowgraph.models.scalogram import Scalogram as Scalogram
from flowgraph.models.scalogram import scalogram as scalogram
from flowgraph.models.selection import Selection as Selection
from flowgraph.models.selection import select as select
from flowgraph.report.folder import write_report as write_report
from flowgraph.sources.streams.diagnosis import Diagnosis as Diagnosis
from flowgraph.sources.streams.diagnosis import check_streams as check_streams
from flowgraph.spatial.candidates import candidate_weights as candidate_weights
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
