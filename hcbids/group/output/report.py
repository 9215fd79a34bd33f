"""group.html: the answers, and then what they rest on."""

from hcbids.bids.files import write_bytes
from hcbids.errors import collected_warnings
from hcbids.evaluation.analysis import Analysis
from hcbids.evaluation.description import Description
from hcbids.figures.page import Block, bullets, heading, links, page_bytes, paragraph
from hcbids.group.cohort.target import CohortRequest
from hcbids.group.cohort.value import Cohort
from hcbids.group.output import models_report
from hcbids.group.output.answers_report import first_screen
from hcbids.group.output.cohort_report import participants_section, standing_out
from hcbids.group.output.description_report import connectomes_section
from hcbids.group.output.findings import scene_of
from hcbids.group.output.index_page import write_index
from hcbids.group.output.interactions_report import interactions_section
from hcbids.group.output.methods_text import methods_paragraph, references
from hcbids.group.output.names import AnalysisFiles
from hcbids.group.output.places_report import places_section
from hcbids.group.output.reliability_report import reliability_section
from hcbids.group.output.report_files import ReportFiles


def write_group_report(
    paths: AnalysisFiles, request: CohortRequest, cohort: Cohort, found: Analysis | Description, warnings: list[str]
) -> None:
    """Write the report twice: as group.html, which shows the latest analysis, and as this one's copy under group/."""
    out_dir, files = paths.out_dir, ReportFiles(paths)
    with collected_warnings():  # of glyphs that the font lacks
        blocks = [
            first_screen(cohort, found, files),
            standing_out(cohort, files),
            bullets(warnings, "warning"),
            scene_of(cohort),
            *interactions_section(cohort, found.interactions, files),
            *(
                _of_target(cohort, found, files)
                if isinstance(found, Analysis)
                else connectomes_section(cohort, found, files)
            ),
            *reliability_section(cohort, found.reliability, files),
            *participants_section(cohort, found.motion, files),
            heading("Methods"),
            paragraph(methods_paragraph(request, cohort, found)),
            bullets(references(cohort, found), "note"),
            links(f"This analysis's files are group/{paths.stem}_*. See also", [("all analyses", "group/index.html")]),
        ]
    title = f"Connectivity and {cohort.target.name}" if cohort.target.name else "Connectivity in one cohort"
    for path in (out_dir / "group.html", paths.path("report", ".html")):
        write_bytes(path, page_bytes(title, blocks, out_dir, path.parent))
    write_index(out_dir)


def _of_target(cohort: Cohort, analysis: Analysis, files: ReportFiles) -> list[Block]:
    return [
        *places_section(cohort, analysis, files),
        *models_report.evidence_section(analysis.evidence, files),
        *models_report.scores_section(cohort, analysis.results, files),
        *models_report.comparisons_section(analysis.comparisons, files),
        *models_report.confounds_section(analysis.checks, files),
        *models_report.drivers_section(cohort, analysis, files),
    ]
