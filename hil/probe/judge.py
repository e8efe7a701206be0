"""From what was heard to a verdict."""

from hil.probe import gps, gx1, marvelmind
from hil.probe.assessment import Assessment
from hil.probe.listener import Observation
from hil.probe.timing import judge_line

_ASSESSORS = {"3dm-gx1": gx1.assess, "nmea": gps.assess, "sirf": gps.assess, "marvelmind": marvelmind.assess}
_FAMILIES = ("identity", "timing", "dropout", "checksum", "accuracy")


def assess(observation: Observation) -> Assessment:
    assessment = _ASSESSORS[observation.protocol](observation)
    judge_line(assessment, observation)
    assessment.findings.sort(key=lambda finding: _FAMILIES.index(finding.family))
    return assessment
