"""A methods paragraph that is ready for a paper, and the works that it cites."""

import platform
from importlib.metadata import version

from flowgraph import __version__
from flowgraph.analysis.analysis import Analysis
from flowgraph.analysis.findings import TRANSFORMS, describe_network
from flowgraph.core.errors import counted, listed
from flowgraph.eigen.network_links import network_links
from flowgraph.network.site_network import network_of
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
    "which": "Tree {!r} of the file was used, counting from 0 if that is a number.",
}
_NAMED_CHOICES = {
    ("lateral", "drop"): "Links square to it were left out.",
    ("lateral", "separate"): "Links square to it were coded apart from the others.",
    ("period", "all"): "Currents were averaged over all the times given.",
    ("cycles", "keep"): "The nodes of a cycle were taken to influence each other.",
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


def methods_paragraph(analysis: Analysis) -> str:
    sentences = [f"We analysed {describe_network(analysis)}.", *_construction(analysis), *_eigenvectors(analysis)]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    software = f"The analysis used flowgraph {__version__} (Python {platform.python_version()}, {packages})."
    return " ".join([*sentences, *_models(analysis), software])


def references(paragraph: str) -> list[str]:
    return [work for citation, work in _WORKS.items() if citation in paragraph]


def _construction(analysis: Analysis) -> list[str]:
    if analysis.graph is None:
        return []
    network = network_of(analysis.graph)
    sentences = [network.kind.construction] if network.kind.construction else []
    sentences += [_CHOICES[name].format(value) for name, value in network.options.items() if name in _CHOICES]
    sentences += [_NAMED_CHOICES[choice] for choice in network.options.items() if choice in _NAMED_CHOICES]
    if network.dropped is not None:
        sentences.append(f"To break cycles, their weakest edges were removed ({len(network.dropped):,} in all).")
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
        geographic = analysis._points.geographic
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
    columns = analysis.response.columns
    variables = listed(columns) if len(columns) <= 5 else counted(len(columns), "variable")
    counts = ", ".join(f"{selection.n_candidates:,} {name}" for name, selection in analysis.selections.items())
    tests = f"Tests used {settings['permutations']} permutations of the residuals of the reduced model"
    sentences = [
        f"The response ({variables}, {TRANSFORMS[settings['transform']]}) was "
        f"modelled by redundancy analysis. Among the positive vectors ({counts}), a model was selected "
        f"{_RULES[settings['method']].format(alpha=settings['alpha'])}.",
    ]
    if analysis._n_left_out:
        sentences.append(f"For lack of data, {counted(analysis._n_left_out, 'further site')} had been left out.")
    if settings["method"] != "aicc" or analysis.habitat is not None:
        parametric = settings["permutations"] == "parametric"
        sentences.append("Tests were parametric." if parametric else f"{tests} (seed {settings['seed']}).")
    if len(analysis.selections) > 1 and settings["method"] != "aicc":
        sentences.append("Each process was tested by itself, with no correction for their number.")
    if analysis.partition is not None:
        habitat = "" if analysis.habitat is None else f"the habitat ({listed(analysis.habitat._design.terms, 30)}) and "
        sentences.append(
            f"Adjusted R² was partitioned among {habitat}the selected vectors of each process (Peres-Neto et al. 2006)."
        )
    return sentences
