"""References as a report prints them."""

from collections.abc import Iterable, Mapping
from typing import Any

NILEARN = "Abraham A et al. (2014). Frontiers in Neuroinformatics 8:14 (nilearn)."
_TASK_REGRESSION = "Cole MW et al. (2019). NeuroImage 189:1-18 (task regression)."
_TRIALS = (
    "Rissman J et al. (2004). NeuroImage 23:752-763 (series of trial amplitudes).",
    "Mumford JA et al. (2012). NeuroImage 59:2636-2643 (least squares separate).",
)
# These and the DOIs are not in the estimators' citations, which are part of what makes finished work count as current.
_IN_FULL = {
    "Rawson MG. Entropic": "Rawson MG (2022). Entropic hyper-connectomes computation and analysis. arXiv:2203.00519.",
    "Hindriks R et al. Higher": "Hindriks R et al. (2024). Human Brain Mapping 45:e26663 (cumulants).",
}
_DOIS = {
    "Abraham A et al. (2014)": "10.3389/fninf.2014.00014",
    "Cole MW et al. (2019)": "10.1016/j.neuroimage.2018.12.054",
    "Finn ES et al. (2015)": "10.1038/nn.4135",
    "Freedman D, Lane D (1983)": "10.1080/07350015.1983.10509354",
    "Haufe S et al. (2014)": "10.1016/j.neuroimage.2013.10.067",
    "Hindriks R et al.": "10.1002/hbm.26663",
    "Ince RAA et al. (2017)": "10.1002/hbm.23471",
    "Ledoit O, Wolf M (2004)": "10.1016/S0047-259X(03)00096-4",
    "Luppi AI et al. (2022)": "10.1038/s41593-022-01070-0",
    "Nadeau C, Bengio Y (2003)": "10.1023/A:1024068626366",
    "Pedregosa F et al. (2011)": "10.48550/arXiv.1201.0490",
    "Rawson MG (2022)": "10.48550/arXiv.2203.00519",
    "Rosas FE et al. (2019)": "10.1103/PhysRevE.100.032305",
    "Santoro A et al. (2023)": "10.1038/s41567-022-01852-0",
    "Shrout PE, Fleiss JL (1979)": "10.1037/0033-2909.86.2.420",
    "Varoquaux G et al. (2010)": "10.1007/978-3-642-15705-9_25",
}


def task_references(sidecars: Iterable[Mapping[str, Any]]) -> list[str]:
    """List the works that the regression of these runs' tasks, and their division into conditions, rest on."""
    cited = []
    for sidecar in sidecars:
        if (task := sidecar.get("TaskRegression")) and task["TrialTypes"]:
            cited += [NILEARN, *([_TASK_REGRESSION] if task["Model"] == "FIR" else [])]
        cited += _TRIALS if sidecar.get("ByCondition") == "trials" else ()
    return list(dict.fromkeys(cited))


def with_dois(citations: Iterable[str | None]) -> list[str]:
    """List the distinct citations, each in full and with its DOI where that is known."""
    complete = [
        next((full for start, full in _IN_FULL.items() if citation.startswith(start)), citation)
        for citation in filter(None, citations)
    ]
    return [
        citation
        + "".join(f" doi:{doi}" for start, doi in _DOIS.items() if citation.startswith(start) and doi not in citation)
        for citation in dict.fromkeys(complete)
    ]
