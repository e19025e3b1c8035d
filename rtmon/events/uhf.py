"""Events about the QRS's high frequencies."""

from rtmon.events.base import Event

ByLead = dict[str, float | None]


class Averaged(Event, frozen=True):
    """Of one family's beats, from the start of a stretch up to `t`. `commonest` marks the stretch's main family."""

    stretch: str  # its mark's name
    stretch_number: int  # from 1, as names may repeat
    family: int | None
    commonest: bool
    beats: int
    noisy_beats: int  # left out
    av_ms: float | None
    vv_ms: float | None


class Envelopes(Averaged, frozen=True, tag="uhf"):
    """One band. Dyssynchrony is positive where the left side is late, and its uncertainty is half a 95 % interval."""

    band: str
    dyssynchrony_ms: float | None
    uncertainty_ms: float | None
    chest_leads: int  # how many of V1 to V6 have an activation time
    activation_ms: ByLead  # from the R peak
    width_ms: ByLead
    peak_distance_ms: ByLead
    rms_uv: ByLead
    snr_db: ByLead
    hidden_percent: ByLead  # of the burst: estimated, as a pacing pulse lay over it


class HfQrs(Averaged, frozen=True, tag="hf_qrs"):
    """The averaged QRS at 150 to 250 Hz. RAZ is a reduced-amplitude zone, and its index the mean of the six highest."""

    raz_index_percent: float | None
    rms_uv: ByLead
    noise_uv: ByLead
    raz_percent: ByLead
    upslope_mv_s: ByLead
    downslope_mv_s: ByLead
