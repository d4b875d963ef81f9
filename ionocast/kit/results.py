"""What the bench found, as text and as JUnit XML."""

from dataclasses import dataclass
from typing import Literal
from xml.etree import ElementTree

Outcome = Literal["passed", "failed", "skipped"]


@dataclass(frozen=True, kw_only=True)
class CaseResult:
    """One case on one device. ``detail`` gives the first wrong reply, or the reason for a skip."""

    group: str
    name: str
    outcome: Outcome
    detail: str = ""
    replies: int = 0
    """How many were compared."""
    duration_s: float = 0.0

    def __str__(self) -> str:
        head = f"{self.outcome:8}{self.group}/{self.name}"
        if self.outcome == "failed":
            return "\n          ".join([head, *self.detail.splitlines()])
        return f"{head} ({self.detail or f'{self.replies} replies'})"


@dataclass(frozen=True, kw_only=True)
class BenchReport:
    """Every case of a run, and the features that the device said it has."""

    device: str
    features: tuple[str, ...]
    cases: tuple[CaseResult, ...]

    def count(self, outcome: Outcome) -> int:
        """The cases that ``passed``, ``failed`` or were ``skipped``."""
        return sum(case.outcome == outcome for case in self.cases)

    @property
    def passed(self) -> bool:
        """No case failed, and at least one ran."""
        return not self.count("failed") and self.count("passed") > 0

    def __str__(self) -> str:
        return (
            f"{self.count('passed')} passed, {self.count('failed')} failed, {self.count('skipped')} skipped"
        )

    def junit_xml(self) -> str:
        """The report in the form that CI servers read."""
        totals = {
            "name": "ionocast bench",
            "tests": str(len(self.cases)),
            "failures": str(self.count("failed")),
            "errors": "0",
            "skipped": str(self.count("skipped")),
            "time": f"{sum(case.duration_s for case in self.cases):.3f}",
        }
        root = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(root, "testsuite", totals)
        properties = ElementTree.SubElement(suite, "properties")
        for name, value in (("device", self.device), ("features", " ".join(self.features))):
            ElementTree.SubElement(properties, "property", name=name, value=printable(value))
        for case in self.cases:
            names = {"classname": printable(case.group), "name": printable(case.name)}
            element = ElementTree.SubElement(suite, "testcase", names, time=f"{case.duration_s:.3f}")
            if case.outcome != "passed":
                tag, detail = "failure" if case.outcome == "failed" else "skipped", printable(case.detail)
                ElementTree.SubElement(element, tag, message=detail.partition("\n")[0]).text = detail
        ElementTree.indent(root)
        return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def printable(text: str) -> str:
    """Line noise from a device must neither drive the terminal nor break the XML."""
    return "".join(one if one.isprintable() or one == "\n" else "?" for one in text)
