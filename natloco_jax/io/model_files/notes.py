"""What the reading of a model file took, assumed, left out and refused."""

from collections import defaultdict

from ...errors import InputError


class Notes:
    """Sentences about the parts of one file. Parts of which the same is said share a sentence."""

    def __init__(self) -> None:
        self._said: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        self.taken: list[str] = []

    def assume(self, part: str, remark: str) -> None:
        """Record a choice that the file leaves open, or an approximation."""
        self._said["Assumed"][remark].append(part)

    def omit(self, part: str, remark: str) -> None:
        """Record a part of the file that the robot does not have."""
        self._said["Left out"][remark].append(part)

    def refuse(self, part: str, remark: str) -> None:
        """Record a fault and its mend. Reading goes on, so that all faults are reported at once."""
        self._said["Refused"][remark].append(part)

    def _sentences(self, heading: str) -> list[str]:
        sentences = []
        for remark, parts in self._said[heading].items():
            first, *others = dict.fromkeys(parts)
            also = f" (likewise {', '.join(others)})" if others else ""
            sentences.append(f"{first} {remark}{also}")
        return sentences

    def check(self) -> None:
        """Raise one error with every refusal so far, if there is any."""
        faults = self._sentences("Refused")
        if len(faults) > 1:
            listed = " ".join(f"({number}) {fault}." for number, fault in enumerate(faults, 1))
            raise InputError(f"{len(faults)} things to mend. {listed}")
        if faults:
            raise InputError(faults[0])

    def __str__(self) -> str:
        lists = {"Taken": self.taken, **{k: self._sentences(k) for k in ("Assumed", "Left out")}}
        blocks = ([f"  {key}:", *lines] for key, lines in lists.items() if lines)
        return "\n".join("\n    ".join(block) for block in blocks)
