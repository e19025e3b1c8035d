"""Beat families and labels. docs/families.md describes the methods."""

from collections import Counter

import numpy as np

from rtmon.detectors.analysis import Analysis, Context
from rtmon.detectors.beat import ANCHOR, WINDOW, AlignedBeat, Detection
from rtmon.detectors.families import evidence, network, sorting, strip
from rtmon.detectors.families.atrial import Atrium
from rtmon.detectors.families.bank import Bank, Family
from rtmon.detectors.families.census import Count
from rtmon.detectors.families.inputs import BEAT_INPUTS, LEAD_INPUTS
from rtmon.detectors.families.matching import Form, Probe
from rtmon.events.monitor import Label
from rtmon.views.families import FamiliesView, FamilyView


class Families(Analysis):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        leads, settings = len(context.leads), context.settings.families
        self._rate = context.clock.rate
        self._bank = Bank.new(tolerance=settings.tolerance)
        self._families = Family.array(settings.most)
        self._forms = Form.array(settings.most * leads).reshape(settings.most, leads)
        self._templates = np.full((settings.most, leads, WINDOW), np.nan, np.float32)
        self._strips, self.probes = strip.Strip.array(leads), Probe.array(leads)
        self._samples = np.zeros((leads, WINDOW), np.float32)
        self._usable = np.zeros(leads, bool)
        self._noise, self._residual = np.zeros((2, leads), np.float32)
        self._networks, self._scratch = network.shipped(), network.Scratch.new()
        self.lead_inputs = np.zeros((leads, LEAD_INPUTS), np.float32)
        self.beat_inputs = np.zeros(BEAT_INPUTS, np.float32)
        self._labels: Counter[str] = Counter()
        self._counts: dict[int, Count] = {}
        self.relearn()

    def sort(self, detection: Detection, paced: bool) -> AlignedBeat:
        """Aligns a beat, adds it to its family and labels it."""
        front, rate, beat, bank, templates = self.context.front, self._rate, self._beat, self._bank, self._templates
        families, forms, strips, tracks, probes = self._families, self._forms, self._strips, self._tracks, self.probes
        samples, usable, noise, residual = self._samples, self._usable, self._noise, self._residual
        peak, scale, rr, next_rr = (
            round(detection.t * rate),
            detection.scale,
            detection.rr * rate,
            detection.next_rr * rate,
        )
        strip.cut(strips, front.leads, peak, front.known_at(detection.at), scale, rr, next_rr)
        place = sorting.match(beat, bank, families, forms, templates, strips, tracks, probes, peak, scale, rr, next_rr)
        sorting.look_ahead(beat, bank, families, forms, strips, probes)
        anchor, start, stop = sorting.align(beat, bank, families, strips, tracks, probes, samples, usable, noise)
        family, count, dominant, normal, template = None, 1, False, False, samples
        label: Label = "Q"
        if place >= 0:
            family, count, dominant, normal = sorting.learn(
                beat, bank, families, forms, templates, strips, tracks, probes, samples, residual
            )
            template = templates[place]
            evidence.gather(
                beat,
                self._history,
                bank,
                families,
                forms,
                templates,
                tracks,
                probes,
                self._atria,
                samples,
                self.lead_inputs,
                self.beat_inputs,
            )
            label = network.CLASSES[
                network.judge(self._networks, self._scratch, probes, self.lead_inputs, self.beat_inputs)
            ]
        label = "P" if paced else label
        self._labels[label] += 1
        if place >= 0:
            if count == 1:
                self._counts[place] = Count(detection.t, detection.t)
            self._counts[place].last_t = detection.t
            self._counts[place].labels[label] += 1
        return AlignedBeat(
            detection,
            anchor / rate,
            samples,
            usable,
            noise,
            label,
            family,
            template,
            count,
            dominant,
            None,
            start,
            stop,
            residual,
            normal,
        )

    def relearn(self) -> None:
        leads = len(self.context.leads)
        self._families["beats"] = 0
        self._tracks, self._atria = sorting.Track.array(leads), Atrium.array(leads)
        self._beat, self._history = sorting.Placing.new(), evidence.History.new()

    def results(self) -> dict[str, object]:
        return {"labels": dict(self._labels)}

    def view(self) -> FamiliesView:
        held = [self._family_view(place) for place in np.flatnonzero(self._families["beats"]).tolist()]
        held.sort(key=lambda family: -family.beats)
        times_ms = np.arange(-ANCHOR, WINDOW - ANCHOR, dtype=float) * (1000 / self._rate)
        others = self._labels.total() - sum(family.beats for family in held)
        return FamiliesView(self.context.leads, times_ms, tuple(held), others)

    def _family_view(self, place: int) -> FamilyView:
        family, count = self._families[place], self._counts[place]
        normal = bool(place == self._bank.normal and family.credit > 0)
        label, template = count.labels.most_common(1)[0][0], self._templates[place].copy()
        return FamilyView(
            int(family.id), int(family.beats), label, dict(count.labels), normal, count.first_t, count.last_t, template
        )
