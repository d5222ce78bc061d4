"""A methods paragraph that is ready for a paper, and the works that it cites."""

import platform
from importlib.metadata import version

from flowgraph import __version__
from flowgraph.analysis.findings import TRANSFORMS, describe_network
from flowgraph.analysis.job import Analysis
from flowgraph.errors import counted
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
_RULES = {
    "forward": "by forward selection after a significant global test, stopping at the first candidate with p > {alpha} "
    "or that raised the adjusted R² above that of the global model, which was not allowed to refuse the first "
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
    network, sentences = analysis.graph._network, []
    if network.kind == "streams":
        sentences.append(
            "Each site was snapped to its nearest flowline, which was split there, and unbranched stretches between "
            "sites and junctions were merged into single edges."
        )
    if network.options:
        options = ", ".join(f"{name} = {value}" for name, value in network.options.items())
        sentences.append(f"The graph was built with {options}.")
    if network.dropped is not None:
        sentences.append(f"To break cycles, their weakest edges were removed ({len(network.dropped):,} in all).")
    return sentences


def _eigenvectors(analysis: Analysis) -> list[str]:
    settings, sentences = plain_settings(analysis.settings), []
    directional = [name for name in analysis.bases if name != "symmetric"]
    if directional and analysis.graph is not None:
        weights, names = settings["edge_weights"], " and ".join(directional)
        weighting = _EDGE_WEIGHTS.get(weights, f"Each edge was weighted by “{weights}”")
        sentences += [
            f"Asymmetric eigenvector maps (AEM; Blanchet et al. 2008) were computed for the {names} "
            f"process{'es' if len(directional) > 1 else ''}, with a fictitious root joined to every source.",
            weighting if weights is None else f"{weighting}, and the edges from the root had a weight of 0.",
            f"An AEM was taken as positive when its Moran's I, measured on {_LINKS[analysis.graph._usual_links.kind]}, "
            "exceeded its expectation.",
        ]
    if "symmetric" in analysis.bases:
        if analysis.graph is None:
            distance = "great-circle distance in metres" if analysis._points.geographic else "Euclidean distance"
        else:
            distance = "distance along the network" if "length" in analysis.graph._network.edges else "number of edges"
        sentences.append(
            f"Distance-based Moran's eigenvector maps (MEM; Dray et al. 2006) were computed from the {distance}, d, "
            f"with weights 1 − (d/4t)² up to t = {analysis.bases['symmetric'].weights.threshold:.6g}, the longest link "
            "of the minimum spanning tree; those with a positive eigenvalue were taken as positive."
        )
    if settings["k"] is not None:
        sentences.append(f"Only the leading {counted(settings['k'], 'vector')} of each set were computed.")
    return sentences


def _models(analysis: Analysis) -> list[str]:
    if analysis.response is None:
        return []
    settings = plain_settings(analysis.settings)
    counts = ", ".join(f"{selection.n_candidates:,} {name}" for name, selection in analysis.selections.items())
    tests = f"Tests used {settings['permutations']} permutations of the residuals of the reduced model"
    sentences = [
        f"The response ({counted(analysis.response.shape[1], 'variable')}, {TRANSFORMS[settings['transform']]}) was "
        f"modelled by redundancy analysis. Among the positive vectors ({counts}), a model was selected "
        f"{_RULES[settings['method']].format(alpha=settings['alpha'])}.",
        "Tests were parametric." if settings["permutations"] == "parametric" else f"{tests} (seed {settings['seed']}).",
    ]
    if len(analysis.selections) > 1:
        sentences.append("Each process was tested by itself, with no correction for their number.")
    if analysis.partition is not None:
        habitat = "" if analysis.habitat is None else "all the habitat variables and "
        sentences.append(
            f"Adjusted R² was partitioned among {habitat}the selected vectors of each process (Peres-Neto et al. 2006)."
        )
    return sentences
