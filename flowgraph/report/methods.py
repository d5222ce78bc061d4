"""A methods paragraph that is ready for a paper, and the works that it cites."""

import platform
from importlib.metadata import version

import pandas as pd

from flowgraph import __version__
from flowgraph.analysis.analysis import Analysis
from flowgraph.analysis.findings import TRANSFORMS, describe_network
from flowgraph.analysis.inputs import USUAL_DRAWS
from flowgraph.analysis.prediction import Prediction, is_brownian
from flowgraph.analysis.questions import FOLDS
from flowgraph.analysis.samples import is_of_reaches
from flowgraph.core.arguments import is_whole
from flowgraph.core.errors import counted, listed
from flowgraph.eigen.basis import scene_of
from flowgraph.eigen.network_links import network_links
from flowgraph.graph import FlowGraph
from flowgraph.models.inference import along, direction
from flowgraph.network.site_network import network_of
from flowgraph.processes.process import Process
from flowgraph.report.summary import plain_settings

_WORKS = {
    "Bauman et al. 2018": "Bauman, Drouet, Dray and Vleminckx (2018). Disentangling good from bad practices in the "
    "selection of spatial or phylogenetic eigenvectors. Ecography 41: 1638–1649.",
    "Blanchet 2007": "Blanchet (2007). Analyse spatiale en écologie : développements méthodologiques. Master's thesis, "
    "Université de Montréal.",
    "Blanchet et al. 2008": "Blanchet, Legendre and Borcard (2008). Modelling directional spatial processes in "
    "ecological data. Ecological Modelling 215: 325–336.",
    "Dray et al. 2006": "Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for "
    "principal coordinate analysis of neighbour matrices (PCNM). Ecological Modelling 196: 483–493.",
    "Griffith and Peres-Neto 2006": "Griffith and Peres-Neto (2006). Spatial modeling in ecology: the flexibility of "
    "eigenfunction spatial analyses. Ecology 87: 2603–2613.",
    "Blomberg et al. 2003": "Blomberg, Garland and Ives (2003). Testing for phylogenetic signal in comparative data: "
    "behavioral traits are more labile. Evolution 57: 717–745.",
    "Felsenstein 1985": "Felsenstein (1985). Phylogenies and the comparative method. American Naturalist 125: 1–15.",
    "Holm 1979": "Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
    "Statistics 6: 65–70.",
    "Legendre and Gallagher 2001": "Legendre and Gallagher (2001). Ecologically meaningful transformations for "
    "ordination of species data. Oecologia 129: 271–280.",
    "O'Callaghan and Mark 1984": "O'Callaghan and Mark (1984). The extraction of drainage networks from digital "
    "elevation data. Computer Vision, Graphics, and Image Processing 28: 323–344.",
    "Pagel 1999": "Pagel (1999). Inferring the historical patterns of biological evolution. Nature 401: 877–884.",
    "Patterson and Thompson 1971": "Patterson and Thompson (1971). Recovery of inter-block information when block "
    "sizes are unequal. Biometrika 58: 545–554.",
    "Ver Hoef and Peterson 2010": "Ver Hoef and Peterson (2010). A moving average approach for spatial statistical "
    "models of stream networks. Journal of the American Statistical Association 105: 6–18.",
    "Peres-Neto et al. 2006": "Peres-Neto, Legendre, Dray and Borcard (2006). Variation partitioning of species data "
    "matrices: estimation and comparison of fractions. Ecology 87: 2614–2625.",
}
_EDGE_WEIGHTS = {
    None: "Every edge, those from the root included, had a weight of 1.",
    "length": "Each edge was weighted by its length",
    "sqrt_length": "Each edge was weighted by the square root of its length",
    "inverse_length": "Each edge was weighted by the inverse of its length",
}
_LINKS = {
    "direct": "binary links between sites that follow each other directly",
    "abouheif": "Abouheif's proximity",
    "inverse_distance": "inverse distances along the network",
}
_CHOICES = {
    "direction": "The direction of flow was taken {}.",
    "tolerance": "Gaps between lines were closed up to {:g} (metres, or map units without a CRS).",
    "azimuth": "Neighbours were linked down an azimuth of {:g}°.",
    "neighbors": "Neighbours were defined by the “{}” rule.",
    "k": "Each site had {} nearest neighbours.",
    "threshold": "The threshold for a link was {:g}.",
    "max_angle": "Neighbours were linked the way of the mean current, where it ran within {:g}° of the link.",
    "time": "Currents were averaged over the period “{}”.",
    "depth": "Currents were taken at the level nearest to a depth of {:g}.",
    "min_area": "Streams began where the drainage area reached {:.3g} km².",
    "root": "The tree was rooted by “{}”.",
    "pick": "The field was read at the positions “{}”.",
    "land": "Cells with “{}” were taken as land.",
    "snap_by": "The line of each site was chosen by “{}”.",
    "which": "Tree {!r} of the file was used, counting from 0 if that is a number.",
}
_NAMED_CHOICES = {
    ("lateral", "drop"): "Links square to it were left out.",
    ("lateral", "separate"): "Links square to it were coded apart from the others.",
    ("period", "all"): "Currents were averaged over all the times given.",
    ("cycles", "keep"): "The nodes of a cycle were taken to influence each other.",
    ("vectors", "earth"): "The components were taken to point east and north.",
    ("vectors", "grid"): "The components were taken to point along the axes of the grid.",
    ("flagged", "keep"): "Vectors that failed the file's quality flags were kept.",
    ("root", "written"): "The tree kept the root that it was written with.",
    ("root", "midpoint"): "The tree was rooted at its midpoint.",
    ("sites", "all"): "Ancestors were sites too.",
}
_RULES = {
    "forward": "by forward selection after a significant global test, stopping before the first candidate that had "
    "p > {alpha} or, from the second step on, that raised the adjusted R² above that of the global model "
    "(Blanchet 2007; Bauman et al. 2018)",
    "maxt": "by forward selection that compared the best candidate's F at each step with the permutation distribution "
    "of the best F among all that remained, at α = {alpha}",
    "mir": "by adding the vector that brought Moran's I of the residuals nearest zero until it was no longer "
    "significant at α = {alpha} (Griffith and Peres-Neto 2006)",
    "classic": "by forward selection at α = {alpha} with no global test, which inflates the type I error "
    "(Bauman et al. 2018)",
    "aicc": "by the lowest AICc (Dray et al. 2006), which inflates the type I error (Bauman et al. 2018)",
}
_PROCESSES = {
    "tail_up": "an exponential tail-up process (Ver Hoef and Peterson 2010)",
    "tail_down": "an exponential tail-down process",
    "euclidean": "an exponential process of straight distance",
    "descent": "Brownian motion along the tree (Felsenstein 1985)",
    "symmetric": "the positive Moran's eigenvector maps, weighted by their eigenvalues (Dray et al. 2006)",
}
_FAMILIES = {
    "gaussian": "a linear mixed model",
    "poisson": "a Poisson mixed model (log link, Laplace's approximation)",
    "negative_binomial": "a negative binomial mixed model (log link, Laplace's approximation)",
    "binomial": "a binomial mixed model (logit link, Laplace's approximation)",
}


def methods_paragraph(analysis: Analysis) -> str:
    sentences = [
        f"We analysed {describe_network(analysis.graph, len(analysis.sites))}.",
        *_construction(analysis.graph),
    ]
    sentences += [*analysis.preparation, *_eigenvectors(analysis), *_models(analysis), *_answers(analysis)]
    return " ".join([*sentences, _software()])


def prediction_methods(prediction: Prediction) -> str:
    graph = prediction.graph if isinstance(prediction.graph, FlowGraph) else None
    settings, response = plain_settings(prediction.settings), prediction.response.dropna(how="all")
    sites = counted(response.index.nunique(), "site")
    sites = f"{len(response):,} visits to {sites}" if response.index.has_duplicates else sites
    where = "" if graph is None else f" on {network_of(graph).kind.noun}"
    effects = []
    for name, process in prediction.processes.items():
        weights = process.flow_weights if isinstance(process, Process) and name == "tail_up" else ""
        brownian = f"Brownian motion {name} along the edges (Blanchet et al. 2008)"
        effects.append(
            _PROCESSES.get(name, brownian) + (f" whose inflows were weighted by {weights}" if weights else "")
        )
    terms = prediction.model.coefficients.index.get_level_values(-1).unique()[1:]
    sentences = [
        f"We modelled {_response(response, settings['transform'])} at {sites}{where}.",
        *_construction(graph),
        *prediction.preparation,
        f"{'Each column' if response.shape[1] > 1 else 'The response'} was fitted by "
        f"{_FAMILIES[settings['family']]} with "
        f"{f'fixed effects of {listed(terms, 30)}' if len(terms) else 'no covariates'}, and these random effects: "
        f"{'; '.join(effects)}.",
    ]
    if settings["trials"] is not None:
        sentences.append(f"The number of trials was {settings['trials']}.")
    if is_brownian(prediction.processes):
        weights = settings["edge_weights"]
        sentences.append(_EDGE_WEIGHTS.get(weights, f"Each edge was weighted by “{weights}”").rstrip(".") + ".")
    sentences += [
        "Variances and ranges were estimated by restricted maximum likelihood (Patterson and Thompson 1971)"
        f"{'' if settings['family'] == 'gaussian' else ', with a penalty on a latent standard deviation above 2'}.",
        f"Predictions were made at {_targets(prediction)}, with 95% intervals for "
        f"{'a new observation' if settings['family'] == 'gaussian' else 'the expected value'}.",
        f"Accuracy was measured by {prediction.cross_validation.attrs['method']}, with the variances and ranges "
        "of the whole fit.",
    ]
    return " ".join([*sentences, _software()])


def references(paragraph: str) -> list[str]:
    return sorted(work for citation, work in _WORKS.items() if citation in paragraph)


def _targets(prediction: Prediction) -> str:
    table = prediction.table
    is_reach = is_of_reaches(table)
    return f"the midpoints of {counted(len(table), 'reach', 'reaches')}" if is_reach else counted(len(table), "place")


def _software() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return f"The analysis used flowgraph {__version__} (Python {platform.python_version()}, {packages})."


def _response(response: pd.DataFrame, transform: str) -> str:
    columns = response.columns
    variables = listed(columns) if len(columns) <= 5 else counted(len(columns), "variable")
    source = "; Legendre and Gallagher 2001" if transform == "hellinger" else ""
    return f"the response ({variables}, {TRANSFORMS[transform]}{source})"


def _construction(graph: FlowGraph | None) -> list[str]:
    if graph is None:
        return []
    network = network_of(graph)
    sentences = [network.kind.construction] if network.kind.construction else []
    for name, value in network.options.items():
        if isinstance(value, str) and (name, value) in _NAMED_CHOICES:
            sentences.append(_NAMED_CHOICES[name, value])
        elif name in _CHOICES:
            sentences.append(_CHOICES[name].format(value))
    if network.dropped is not None:
        sentences.append(f"To break cycles, their weakest edges were removed ({len(network.dropped):,} in all).")
    return sentences


def _answers(analysis: Analysis) -> list[str]:
    """How the four questions were answered, where that goes beyond the selection."""
    answers, response = analysis.answers, analysis.response
    if answers is None or response is None:
        return []
    permutations, sentences = analysis.settings["permutations"], []
    draws, several = permutations if is_whole(permutations) else USUAL_DRAWS, response.shape[1] > 1
    if len(analysis.selections) > 1:
        sentences.append(
            "Each process was selected by itself; for a pattern of any kind, the lowest p-value of their overall "
            "tests was multiplied by their number."
        )
    if analysis.direction is not None:
        weights = analysis.direction.flow_weights
        sentences += [
            direction.METHOD,
            f"The test used {draws:,} simulations{f', and inflows were weighted by {weights}' if weights else ''}.",
        ]
        sentences += ["The p-values of single columns were adjusted for their number (Holm 1979)."] * several
    if analysis.signal is not None:
        sentences.append("Phylogenetic signal was measured by λ (Pagel 1999) and K (Blomberg et al. 2003).")
    if (variables := analysis.habitat_variables) is not None and pd.notna(answers.loc["habitat", "value"]):
        sentences.append(f"The habitat was tested a second time. {along.METHOD}")
        if variables["p"].count() > 1:
            sentences.append("So was each variable after the others, with adjustment for their number (Holm 1979).")
    if analysis.cross_validated_r2:
        folds = min(FOLDS, len(response))
        sentences.append(
            f"Predictive R² came from {folds}-fold cross-validation, with the selection repeated in each fold."
        )
    return sentences


def _eigenvectors(analysis: Analysis) -> list[str]:
    settings, sentences = plain_settings(analysis.settings), []
    directional = [name for name in analysis.bases if name != "symmetric"]
    if directional and analysis.graph is not None:
        weights, names = settings["edge_weights"], " and ".join(directional)
        links = _LINKS[network_of(analysis.graph).once(network_links).kind]
        weighting = _EDGE_WEIGHTS.get(weights, f"Each edge was weighted by “{weights}”")
        sentences += [
            f"Asymmetric eigenvector maps (AEM; Blanchet et al. 2008) were computed for the {names} "
            f"process{'es' if len(directional) > 1 else ''}, with a fictitious root joined to every source.",
            weighting if weights is None else f"{weighting}, and the edges from the root had a weight of 0.",
            f"An AEM was taken as positive when its Moran's I, measured on {links}, exceeded its expectation.",
        ]
    if "symmetric" in analysis.bases:
        sentences.append(_symmetric(analysis))
    if settings["k"] is not None:
        sentences.append(f"Only the leading {counted(settings['k'], 'vector')} of each set were computed.")
    return sentences


def _symmetric(analysis: Analysis) -> str:
    graph, unit = analysis.graph, ""
    if graph is None:
        geographic = scene_of(analysis.bases["symmetric"]).geographic
        distance, unit = ("great-circle distance", " m") if geographic else ("Euclidean distance", " map units")
    elif "length" in network_of(graph).edges:
        distance, unit = "distance along the network", " units of edge length"
        if network_of(graph).crs is not None and (network_of(graph).kind.metric or network_of(graph).geographic):
            unit = " m"
    else:
        distance = "number of edges between sites"
    if graph is not None and network_of(graph).kind.tips_equidistant:
        return f"The symmetric model used the positively autocorrelated principal coordinates of the {distance} (PVR)."
    threshold = analysis.bases["symmetric"].weights.threshold
    return (
        f"Distance-based Moran's eigenvector maps (MEM; Dray et al. 2006) were computed from the {distance}, d, with "
        f"weights 1 − (d/4t)² up to t = {threshold:.6g}{unit}, the least distance that "
        "connects all the sites that can be connected; those with a positive eigenvalue were taken as positive."
    )


def _models(analysis: Analysis) -> list[str]:
    if analysis.response is None:
        return []
    settings = plain_settings(analysis.settings)
    counts = ", ".join(f"{selection.n_candidates:,} {name}" for name, selection in analysis.selections.items())
    tests = f"Tests used {settings['permutations']} permutations of the residuals of the reduced model"
    sentences = [
        f"We modelled {_response(analysis.response, settings['transform'])} "
        f"by redundancy analysis. Among the positive vectors ({counts}), a model was selected "
        f"{_RULES[settings['method']].format(alpha=settings['alpha'])}.",
    ]
    if len(analysis.left_out):
        sentences.append(f"For lack of data, {counted(len(analysis.left_out), 'further site')} had been left out.")
    if settings["method"] != "aicc" or analysis.habitat is not None:
        parametric = settings["permutations"] == "parametric"
        sentences.append("Tests were parametric." if parametric else f"{tests} (seed {settings['seed']}).")
    if analysis.partition is not None:
        variables = analysis.habitat_variables
        habitat = "" if variables is None else f"the habitat ({listed(sorted(map(str, variables.index)), 30)}) and "
        sentences.append(
            f"Adjusted R² was partitioned among {habitat}the selected vectors of each process (Peres-Neto et al. 2006)."
        )
    return sentences
