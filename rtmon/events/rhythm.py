"""What the rhythm's detectors tell the alarm rules."""

from rtmon.events.base import Evidence


class Ventricular(Evidence, frozen=True, tag="ventricular"):
    """Log odds over the signal from `since` to `t`. It comes each second, but not in a lasting ordinary rhythm."""

    since: float
    run: float  # that it holds a fast ventricular run, or fibrillation
    fibrillation: float  # that it is fibrillation or flutter throughout
    leads: tuple[str, ...] = ()  # those that the network judged: none where the beats are ordinary
    unfamiliar: bool = False  # the commonest beat is not taken for the patient's own, so its label says little


class Atrial(Evidence, frozen=True, tag="atrial"):
    """The conducted beats from `since` to `t`."""

    since: float
    irregularity: float  # the share of intervals that no short pattern foretells
    p_likeness: float  # the mean correlation of the stretches before the QRS, in the lead where it is highest
