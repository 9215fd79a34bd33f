"""The part of the report about reliability."""

from collections.abc import Sequence

from hcbids.evaluation.reliability import Agreement, Reliability
from hcbids.figures.control_figures import reliability_figure
from hcbids.figures.page import Block, bullets, heading, paragraph, table
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.reliability_output import interval_text, reliability_sentences
from hcbids.group.output.report_files import ReportFiles

_HEADER = ["estimator", "identified", "mean ICC", "identified on surrogates", "mean ICC on surrogates"]
_MEANING = (
    "A person is identified if their scan's edges correlate best with their own other scan. An edge's intraclass "
    "correlation (ICC) is the share of its variance that lies between people. Surrogates keep each scan's "
    "correlations and spectra, and nothing of higher order. In brackets are 95% intervals."
)


def reliability_section(cohort: Cohort, reliability: Sequence[Reliability], files: ReportFiles) -> list[Block]:
    if not reliability:
        return []
    opening, *sentences = reliability_sentences(cohort, reliability)
    rows = [[found.title, *_cells(found.real), *_cells(found.on_surrogates)] for found in reliability]
    return [
        heading("Reliability"),
        paragraph(opening),
        bullets(sentences),
        table(_HEADER, rows, _MEANING),
        files.tables("reliability"),
        files.show("reliability", reliability_figure(reliability), "Each estimator's reliability, with 95% intervals."),
    ]


def _cells(agreement: Agreement | None) -> list[str]:
    return (
        [interval_text(agreement.identified, ".0%"), interval_text(agreement.icc, ".3f")] if agreement else ["n/a"] * 2
    )
