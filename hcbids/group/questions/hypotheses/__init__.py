"""Do the stated edges, or those of some seeds, show an effect?"""

from hcbids.group.questions.hypotheses.question import Hypotheses

__all__ = ["Hypotheses"]
