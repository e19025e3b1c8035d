"""The steps from a cut strip to an aligned beat in its family."""

import math
from typing import Annotated

from rtmon.arrays import Flags, Singles
from rtmon.detectors.beat import ANCHOR, WINDOW
from rtmon.detectors.clock import samples
from rtmon.detectors.families import baseline
from rtmon.detectors.families.bank import (
    ESTABLISHED,
    FOLLOWS_BEATS,
    RECENT_BEATS,
    Bank,
    Family,
    elect,
    follow,
    found,
    merge,
    nearest,
)
from rtmon.detectors.families.baseline import BEFORE_ONSET, Knot
from rtmon.detectors.families.matching import (
    CORE,
    LEAD_IN,
    REACH,
    SPAN,
    UNLIKE,
    Form,
    Probe,
    compare,
    load,
    mean_square,
)
from rtmon.detectors.families.outline import outline
from rtmon.detectors.families.strip import LENGTH, PEAK, QRS_HALF, SLOW_HALF, Strip, columns, resample
from rtmon.kernel import State, kernel

NOISE_IN_BAND = 0.6  # of the noise's power, the share that is taken to lie in the band of the shape
CLEAN = 0.02  # leads whose noise is under this share of their energy have equal votes
NOISIEST_FOUNDER = 0.12  # a beat whose noise is more, as a distance, starts no family
NOISIEST_MEMBER = 0.6
USABLE_NOISE_MV, USABLE_NOISE_SHARE = 0.04, 0.1  # a usable lead is under either; the share is of the QRS's height
USABLE_STEP_MV = 1.0  # of the baseline, between two beats
RECENT_OFFSETS = 256
MOST_DRIFT, DRIFT_PULL = samples(16), 0.02  # an anchor that strays from the detected peaks is led back, in samples
# A beat that is hurried and unlike its family hardly moves it, or fusion beats could lead a normal template into VT.
HURRIED, LEAST_SPREAD = 0.9, 0.005

T_OVER = samples(560)  # by then after a QRS, the T wave no longer lifts the next PQ level
ON_TIME = 0.85  # of the usual interval: such a beat's PQ level is as good as the others'
LIKE_ENOUGH = 0.4  # the distance within which the next beat's knot is placed by a family's
STRANGER_KNOT = samples(120)  # before the peak
QUIET_KNOT = samples(880)  # after the peak, where no beat follows


class Track(State):
    """What is kept of one lead from beat to beat."""

    knot: Knot
    shape: Annotated[Singles, SPAN]  # of this beat, aligned
    energy: float  # the usual energy of a beat's core
    misfit: float  # the usual energy of what a beat does not share with its family
    noise: float  # the energy that noise is expected to add to this beat's core


class Placing(State):
    """One beat on its way. Positions are columns of the strip, and intervals are in samples."""

    peak: int
    scale: float
    rr: float
    next_rr: float
    usual_rr: float  # 0 until there is one
    place: int  # in the bank; -1 for none
    distance: float
    noise: float  # as a distance
    anchor: float
    start: int
    stop: int
    next_like_own: float  # distances of the next beat
    next_like_normal: float
    next_knot: float


@kernel
def match(
    beat: Placing,
    bank: Bank,
    families: list[Family],
    forms: list[list[Form]],
    templates: Singles,
    strips: list[Strip],
    tracks: list[Track],
    probes: list[Probe],
    peak: int,
    scale: float,
    rr: float,
    next_rr: float,
) -> int:
    """Finds the beat's family, or starts one, and sets its anchor. Gives the family's place, or -1."""
    beat.peak, beat.scale, beat.rr, beat.next_rr = peak, scale, rr, next_rr
    if rr > 0:
        beat.usual_rr += (min(rr, LENGTH) - beat.usual_rr) / (8 if beat.usual_rr else 1)
    noise = energy = 0.0
    whole = False
    for lead in range(len(strips)):
        strip, track, probe = strips[lead], tracks[lead], probes[lead]
        probe.weight = 0.0
        if strip.on:
            load(probe, strip.shape[PEAK - LEAD_IN :])
            track.energy += (probe.energy[REACH] - track.energy) / (FOLLOWS_BEATS if track.energy else 1)
            track.noise = NOISE_IN_BAND * CORE * strip.noise**2
            probe.weight = 1 / (track.noise + track.misfit + CLEAN * track.energy)
            noise += probe.weight * track.noise
            energy += probe.weight * probe.energy[REACH]
            whole |= strip.start <= PEAK - QRS_HALF and strip.stop >= PEAK + QRS_HALF
    beat.noise = noise / energy if energy else UNLIKE
    beat.place, beat.distance, shift = -1, UNLIKE, 0.0
    if beat.noise < NOISIEST_MEMBER:
        early = rr < ON_TIME * next_rr and rr < beat.usual_rr
        allowed = beat.noise if whole else UNLIKE
        beat.place, beat.distance, shift = nearest(bank, families, forms, probes, allowed, early)
    if beat.place >= 0:
        family = families[beat.place]
        family.offset += (shift - family.offset) / RECENT_OFFSETS
        shift -= math.copysign(DRIFT_PULL, family.offset) if abs(family.offset) > MOST_DRIFT else 0.0
    elif whole and beat.noise < NOISIEST_FOUNDER:
        beat.place, beat.distance = found(bank, families, forms, templates), 0.0
    beat.anchor = PEAK + shift
    return beat.place


@kernel
def look_ahead(
    beat: Placing, bank: Bank, families: list[Family], forms: list[list[Form]], strips: list[Strip], probes: list[Probe]
) -> None:
    """Compares the next beat with this one's family and the normal one, and places its knot if it has a fair one."""
    beat.next_like_own = beat.next_like_normal = math.nan
    if math.isnan(beat.next_rr):
        beat.next_knot = beat.anchor + QUIET_KNOT
        return
    peak = PEAK + int(beat.next_rr + 0.5)
    beat.next_knot = peak - STRANGER_KNOT if beat.next_rr >= T_OVER else math.nan
    if peak - LEAD_IN + SPAN > LENGTH - SLOW_HALF:
        beat.next_knot = min(beat.next_knot, beat.anchor + QUIET_KNOT)
        return
    for lead in range(len(strips)):
        load(probes[lead], strips[lead].shape[peak - LEAD_IN :])
    place = bank.normal
    distance, shift = compare(probes, forms[place]) if families[place].beats else (UNLIKE, 0.0)
    beat.next_like_own = beat.next_like_normal = distance
    if beat.place >= 0 and beat.place != place:
        beat.next_like_own, own_shift = compare(probes, forms[beat.place])
        if beat.next_like_own < distance:
            place, distance, shift = beat.place, beat.next_like_own, own_shift
    on_time = beat.next_rr >= min(T_OVER, ON_TIME * beat.usual_rr)
    if distance < LIKE_ENOUGH and on_time and (place == beat.place or beat.next_rr >= T_OVER):
        beat.next_knot = peak + shift + families[place].onset - ANCHOR - BEFORE_ONSET


@kernel
def align(
    beat: Placing,
    bank: Bank,
    families: list[Family],
    strips: list[Strip],
    tracks: list[Track],
    probes: list[Probe],
    out: Singles,
    usable: Flags,
    noise: Singles,
) -> tuple[float, int, int]:
    """Writes the beat's window, less its baseline, and says which leads can be measured.

    Gives the anchor as an analysis sample, and the columns that are signal.
    """
    beat.start, beat.stop = ANCHOR, ANCHOR
    for lead in range(len(strips)):
        resample(strips[lead].signal, beat.anchor - ANCHOR, out[lead])
        resample(strips[lead].shape, beat.anchor - LEAD_IN, tracks[lead].shape)
        if strips[lead].on:
            start, stop = columns(strips[lead], beat.anchor)
            beat.start, beat.stop = min(beat.start, start), max(beat.stop, stop)
    family = families[beat.place if beat.place >= 0 else bank.normal]
    if beat.place >= 0 and not family.beats:
        family.onset, family.end = outline(out, probes, bank.speed)
    own = beat.anchor - (ANCHOR - family.onset + BEFORE_ONSET if beat.place >= 0 else STRANGER_KNOT)
    keep = beat.place >= 0 and not beat.rr < min(T_OVER, ON_TIME * beat.usual_rr)
    for lead in range(len(strips)):
        strip, knot = strips[lead], tracks[lead].knot
        step = baseline.remove(out[lead], strip, knot, beat.peak, beat.scale, beat.anchor, own, beat.next_knot, keep)
        knot.known &= strip.on and not (strip.stop < LENGTH - SLOW_HALF and strip.stop < PEAK + beat.next_rr)
        start, stop = columns(strip, beat.anchor)
        covers = start <= beat.start + SLOW_HALF and stop >= min(beat.stop, WINDOW) - SLOW_HALF
        quiet = strip.noise < max(USABLE_NOISE_MV, USABLE_NOISE_SHARE * strip.height) and step < USABLE_STEP_MV
        usable[lead] = strip.on and covers and quiet and beat.place >= 0
        noise[lead] = strip.noise
    return beat.peak - PEAK + beat.anchor, beat.start, beat.stop


@kernel
def learn(
    beat: Placing,
    bank: Bank,
    families: list[Family],
    forms: list[list[Form]],
    templates: Singles,
    strips: list[Strip],
    tracks: list[Track],
    probes: list[Probe],
    out: Singles,
    residual: Singles,
) -> tuple[int, int, bool, bool]:
    """Adds the beat to its family. Gives the family's id and count, and whether it is dominant, and normal."""
    place, family, trust = beat.place, families[beat.place], 1.0
    if family.beats >= ESTABLISHED and beat.rr < HURRIED * family.interval:
        trust = min(1.0, (2 * family.spread + LEAST_SPREAD) / beat.distance) ** 2
    if beat.rr > 0:
        family.interval += trust * (min(beat.rr, LENGTH) - family.interval) / (RECENT_BEATS if family.interval else 1)
    for lead in range(len(strips)):
        residual[lead] = 0.0
        if strips[lead].on:
            form, track = forms[place][lead], tracks[lead]
            if form.beats:
                misfit = CORE * mean_square(track.shape[REACH:], form.shape[REACH:], CORE)
                form.misfit += trust * (misfit - form.misfit) / min(form.beats, FOLLOWS_BEATS)
                track.misfit += trust * (misfit - track.misfit) / 4 if form.beats > 2 else 0.0
            start, stop = columns(strips[lead], beat.anchor)
            residual[lead] = math.sqrt(follow(form, templates[place, lead], out[lead], track.shape, start, stop, trust))
    family.spread += trust * (beat.distance - family.spread) / min(max(family.beats, 1), 2 * FOLLOWS_BEATS)
    family.beats += 1
    earliness = math.log(beat.next_rr / beat.rr)
    earliness = 0.0 if math.isnan(earliness) else min(max(earliness, -0.5), 0.5)
    family.earliness += (earliness - family.earliness) / min(family.beats, FOLLOWS_BEATS)
    if family.beats <= 4 or family.beats % 8 == 0:
        onset, family.end = outline(templates[place], probes, bank.speed)
        if family.beats <= FOLLOWS_BEATS or abs(onset - family.onset) > 1:  # a restless knot would be noise to TWA
            family.onset = onset
    if family.beats % FOLLOWS_BEATS == 0:
        merge(bank, families, forms, probes, place)
    elect(bank, families, forms, probes, place, beat.next_rr if math.isnan(beat.rr) else beat.rr)
    return family.id, family.beats, place == bank.dominant, place == bank.normal and family.credit > 0
