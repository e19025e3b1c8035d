"""Beat families and labels."""

import math
from collections import Counter

import numpy as np

from rtmon.detectors.analysis import Analysis, Context
from rtmon.detectors.beat import WINDOW, AlignedBeat, Detection
from rtmon.detectors.families import sorting, strip
from rtmon.detectors.families.bank import Bank, Family
from rtmon.detectors.families.matching import Form, Probe
from rtmon.events.monitor import Label


class Families(Analysis):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        leads, settings = len(context.leads), context.settings.families
        self._bank = Bank.new(tolerance=settings.tolerance)
        self._families = Family.array(settings.most)
        self._forms = Form.array(settings.most * leads).reshape(settings.most, leads)
        self._templates = np.full((settings.most, leads, WINDOW), np.nan, np.float32)
        self._strips, self._probes = strip.Strip.array(leads), Probe.array(leads)
        self._tracks = sorting.Track.array(leads)
        self._beat = sorting.Placing.new(usual_rr=math.nan)
        self._samples = np.zeros((leads, WINDOW), np.float32)
        self._usable = np.zeros(leads, bool)
        self._noise, self._residual = np.zeros((2, leads), np.float32)
        self._labels: Counter[str] = Counter()

    def sort(self, detection: Detection, paced: bool) -> AlignedBeat:
        front, rate, beat, bank = self.context.front, self.context.clock.rate, self._beat, self._bank
        peak, rr, next_rr = round(detection.t * rate), detection.rr * rate, detection.next_rr * rate
        families, forms, strips, tracks, probes = self._families, self._forms, self._strips, self._tracks, self._probes
        strip.cut(strips, front.leads, peak, front.known_at(detection.at), detection.scale, rr, next_rr)
        beat.peak, beat.scale, beat.rr, beat.next_rr = peak, detection.scale, rr, next_rr
        if rr > 0:
            beat.usual_rr = beat.usual_rr + (rr - beat.usual_rr) / 8 if beat.usual_rr > 0 else rr
        sorting.match(beat, bank, families, forms, self._templates, strips, tracks, probes)
        sorting.look_ahead(beat, bank, families, forms, strips, probes)
        sorting.align(beat, bank, families, strips, tracks, probes, self._samples, self._usable, self._noise)
        place, anchor = int(beat.place), (peak - strip.PEAK + float(beat.anchor)) / rate
        aligned = AlignedBeat(
            detection, anchor, self._samples, self._usable, self._noise, "Q", None, self._samples, 1, False
        )
        aligned.start, aligned.stop, aligned.residual = int(beat.start), int(beat.stop), self._residual
        if place >= 0:
            sorting.learn(
                beat, bank, families, forms, self._templates, strips, tracks, probes, self._samples, self._residual
            )
            family = families[place]
            aligned.family, aligned.family_beats = int(family["id"]), int(family["beats"])
            aligned.template = self._templates[place]
            aligned.dominant, aligned.normal = place == int(bank.dominant), place == int(bank.normal)
            aligned.label = "P" if paced else self._label(aligned, rr)
        self._labels[aligned.label] += 1
        return aligned

    def _label(self, beat: AlignedBeat, rr: float) -> Label:
        early = rr < 0.85 * self._beat.usual_rr
        if beat.normal:
            return "S" if early else "N"
        return "V" if early or self._families[self._beat.place]["earliness"] > 0.1 else "N"

    def relearn(self) -> None:
        self._families["beats"] = 0

    def results(self) -> dict[str, object]:
        return {"labels": dict(self._labels)}
