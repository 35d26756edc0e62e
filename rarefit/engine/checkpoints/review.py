"""Whether stored work can be believed, given what is known of the problem today."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from rarefit import _display
from rarefit._errors import announced, warn
from rarefit._problems.base import Exact
from rarefit._stats import agreement
from rarefit.engine.driver import Target
from rarefit.engine.stopping.rule import Verdict
from rarefit.results import Estimate
from .file import CheckpointFile
from .saved import Saved

_FALLS_SHORT = "No replicate was added to the checkpoint, which falls short of the target."


@dataclass(frozen=True)
class Review:
    """The release that wrote a file may have read the problem wrongly, or missed a part of it."""

    file: CheckpointFile
    saved: Saved
    same: bool | None  # whether today's kernel made the stored rows; None if that is unknown
    short_run: Callable[[], Verdict]
    solution: Exact | None

    def outcome(
        self, target: Target, context: dict[str, Any], cautions: list[str]
    ) -> Estimate | None:
        """The result, unless the run is to go on."""
        stored, notes = self.saved.result, (*cautions, *self.saved.notes)
        if self._contradicted():
            if self.solution:
                notes = *cautions, self._set_aside()
                warn(notes[-1], RuntimeWarning)
                return self.solution.result(context, notes)
            reasons, notes = [self._disagreement()], tuple(cautions)
        elif self.same is None or (not self.same and self._stands(target)):
            reasons = [_FALLS_SHORT] * (not self._answers(target) or stored.rel_error > target.rtol)
        else:
            return None
        result = replace(
            stored,
            converged=stored.converged and not reasons,
            warnings=tuple(dict.fromkeys((*reasons, *stored.warnings, *notes))),
            diagnostics=stored.diagnostics | {"event": context["event"]},
        )
        return announced(result)

    def resumed(self) -> Saved:
        """What the run goes on from. A replicate that repeats vouches for the problem."""
        if not self.same:
            return self.saved.retuned(self.saved.tunings + 1)
        return self.saved if self.saved.upgraded else replace(self.saved, unchecked=())

    @property
    def _unvouched(self) -> bool:
        return bool(self.saved.unchecked) and not self.saved.upgraded

    def _contradicted(self) -> bool:
        saved, stored = self.saved, self.saved.result
        if not saved.n:
            return False
        if stored.converged and self.solution:
            return self._differs_from(self.solution.log_value, 0.0)
        if saved.upgraded and self.same is not False:
            return False
        # If the first replicate repeats, an untrusted error bar may be all that is wrong.
        if stored.converged or (self._unvouched and not self.same):
            fresh = self.short_run()
            if self._differs_from(fresh.log_value, fresh.error):
                return True
        return self.same is False and not stored.converged and self._would_drag()

    def _differs_from(self, log_value: float, error: float) -> bool:
        stored = self.saved.result
        own = agreement.widened(stored.rel_error, stored.n_replicates)
        return agreement.differs(stored.log_value - log_value, own, error)

    def _would_drag(self) -> bool:
        """Replicates without a hit have no error bar to compare, yet they lower a pooled mean."""
        fresh, earlier = self.short_run(), self.resumed().start.earlier
        if earlier is None or fresh.general_failures():
            return False
        pooled = replace(fresh, tally=earlier.followed_by(fresh.tally))
        return agreement.differs(pooled.log_value - fresh.log_value, pooled.error, fresh.error)

    def _set_aside(self) -> str:
        return self.file.message(
            "holds a result that is wrong, as solving the chain's equations shows",
            "The exact answer is returned instead. To simulate, start a new checkpoint.",
        )

    def _disagreement(self) -> str:
        if self._unvouched:
            parts = " or the ".join(self.saved.unchecked)
            raise self.file.refusal(
                f"belongs to another problem: it differs in the {parts}, as a fresh run disagrees"
                " with its result"
            )
        fresh = self.short_run()
        return (
            "The checkpoint's result disagrees with a short fresh run, which gives"
            f" {_display.from_log(fresh.log_value)} +- {fresh.error:.1%}: the problem, or the way"
            " in which rarefit reads or runs it, has changed since. Start a new checkpoint."
        )

    def _stands(self, target: Target) -> bool:
        """Whether a result of another tuning serves. Its release may have missed what ours sees."""
        if not (serves := self._answers(target)) or target.n_replicates:
            return serves
        fresh = self.short_run()
        return fresh.plan.resolution(fresh.own) <= target.rtol

    def _answers(self, target: Target) -> bool:
        """Whether the stored result is already what is asked for."""
        stored = self.saved.result
        if target.n_replicates:
            return stored.n_replicates == target.n_replicates
        return stored.converged and stored.rel_error <= target.rtol
