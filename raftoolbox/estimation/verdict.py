"""Whether a model can be used: the one verdict that every view of a fit shows."""

from __future__ import annotations

from dataclasses import dataclass

#: From the best to the worst, each with what it tells the user.
HEADLINES = {
    "good": "The model passed every check",
    "doubtful": "Use the model with care",
    "poor": "Do not rely on this model",
}
#: What stands in the place of a verdict that is None.
NO_VERDICT = (
    "This fit has no verdict: it was saved by an older release, or not made by identify. "
    "Fit again to get one."
)


@dataclass(frozen=True, repr=False)
class Verdict:
    """How far the data support a model. It speaks of the range and the band that they cover.

    Attributes
    ----------
    status : {"good", "doubtful", "poor"}
        The worst of the findings.
    reasons : tuple of str
        The findings, the worst first. Those of a good model say what was checked.
    advice : tuple of str
        What to do next; empty for a good model.
    """

    status: str
    reasons: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = [f"Verdict: {self.status}. {HEADLINES.get(self.status, 'See the reasons')}."]
        lines += [f"  {reason}" for reason in self.reasons]
        return "\n".join(lines + [f"  Next: {step}" for step in self.advice])
