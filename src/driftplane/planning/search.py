"""The fewest controllers that meet a target under one kind of association."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from driftplane.planning import obstacles
from driftplane.planning.question import Question
from driftplane.planning.sampling import Setting
from driftplane.planning.trial import Trial, try_sites

STATIC = (Setting("static", None),)

# Sites are tried for several loads, since bursts need balance that the mean load would not call for. Static
# association cannot lend one controller's spare capacity to another, so it also tries each switch at its own peak.
_DYNAMIC_LOADS = ((0.5, False), (0, False), (None, False))
_STATIC_LOADS = ((None, False), (None, True), (0.7, True), (0.5, False), (0.7, False), (1, False))


@dataclass(frozen=True)
class Sizing:
    trials: list[Trial]
    """The best for each count that was tried, by rising count."""
    obstacle: str | None = None

    @property
    def answer(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.meets), None)

    @property
    def count(self) -> int | None:
        return len(self.answer.sites) if self.answer else None

    def summary(self) -> dict[str, Any]:
        answer = self.answer.summary() if self.answer else {"count": None, "sites": None, "meets": False}
        return answer | {"obstacle": self.obstacle, "tried": [trial.summary() for trial in self.trials]}


@dataclass(frozen=True)
class Search:
    question: Question
    settings: Sequence[Setting]
    """Tried in turn, until one meets the target."""
    jobs: int | None

    def up_to(self, most: int) -> Sizing:
        """Steps up by a growing stride, and then back one by one, since more is not always better sited."""
        obstacle = obstacles.for_any_policy(self.question, most)
        if obstacle := obstacle or (obstacles.for_static(self.question) if self.settings is STATIC else None):
            return Sizing([], obstacle)
        count = fewest = obstacles.fewest_possible(self.question)
        tried: dict[int, Trial] = {}
        while not tried.setdefault(count, self._best(self._sitings(count))).meets:
            if count == most:
                return Sizing(list(tried.values()), obstacles.after_searching(self.question, tried[most]))
            count = min(count + 1 + (count - fewest) // 3, most)
        best = count
        while (count := count - 1) >= max(fewest, best - 2):
            if count not in tried:
                tried[count] = self._best(self._sitings(count))
            best = count if tried[count].meets else best
        return Sizing([tried[each] for each in sorted(tried)])

    def improved(self, sizing: Sizing, rival: Sizing) -> Sizing:
        """Sites that serve a rival deserve a trial before it is said to need fewer."""
        if not rival.answer or len(rival.answer.sites) >= (sizing.count or len(rival.answer.sites) + 1):
            return sizing
        trial = self._best([rival.answer.indices])
        fewer = [each for each in sizing.trials if len(each.sites) < len(trial.sites)]
        return Sizing([*fewer, trial]) if trial.meets else sizing

    def _sitings(self, count: int) -> Iterator[list[int]]:
        """Each distinct choice of sites, searched for only when the one before has missed."""
        found = []
        for use, at_peaks in _STATIC_LOADS if self.settings is STATIC else _DYNAMIC_LOADS:
            if (sites := self.question.sites_for(count, use, at_peaks)) not in found:
                found.append(sites)
                yield sites

    def _best(self, sitings: Iterable[list[int]]) -> Trial:
        """The first trial that meets the target, or else the nearest miss."""
        tried = []
        for sites in sitings:
            for setting in self.settings:
                tried.append(try_sites(self.question, sites, setting, self.jobs))
                if tried[-1].meets:
                    return tried[-1]
        return min(tried, key=lambda each: (each.worst_p99_ms, each.p99_ms))
