"""Every flag of a trial's fit, and what its undetermined coefficients mean for the trial."""

from collections.abc import Iterator, Mapping, Sequence

from scara_core.analysis.diagnosis import Finding, diagnose
from scara_core.analysis.estimates import ArmFit
from scara_core.analysis.joint_diagnosis import diagnose_joint
from scara_core.analysis.peaks import peak_findings
from scara_core.base.errors import shown
from scara_core.fitting.penalised import is_penalised
from scara_core.interfaces.views import TrialView
from scara_core.tables.table import listed

_PENALISED = (
    "The design's own fit cannot judge an effect that is tested here. So the estimates and the "
    "decision come from a penalised fit, with twice Firth's penalty, which acts as one more event "
    "in each arm. The true effect may be much larger than that estimate."
)


def findings_of(view: TrialView, arms: Sequence[ArmFit]) -> list[Finding]:
    if view.layout.is_joint:
        found = diagnose_joint(view, arms)
    else:
        found = [finding for arm in arms for finding in diagnose(arm)]
    found += peak_findings(view)
    if is_penalised(view.fit)[0]:
        found.append(Finding("penalised", _PENALISED))
    return [*found, *_undetermined(arms)]


def flags_by_arm(found: Sequence[Finding], arms: Sequence[str]) -> Mapping[str, tuple[str, ...]]:
    return {a: tuple(dict.fromkeys(f.flag for f in found if f.arm in (a, None))) for a in arms}


def _undetermined(arms: Sequence[ArmFit]) -> Iterator[Finding]:
    shared = arms[0].layout.shared
    void = [(arm.name, [t for t in arm.undetermined if t not in shared]) for arm in arms]
    for arm, terms in [(None, [t for t in arms[0].undetermined if t in shared]), *void]:
        if terms:
            subject = "The shared terms have" if arm is None else f"Arm {shown(arm)} has"
            text = f"{subject} no estimate of {listed(list(map(shown, terms)))}."
            yield Finding("undetermined", text, arm)
