"""The event that ends a run whose beats were clustered."""

from rtmon.events.base import Event
from rtmon.views.clustering import Dendrogram


class Clustering(Event, frozen=True, tag="clustering"):
    """The beat at `beat_times[i]` is in the cluster of index `beat_clusters[i]`."""

    dendrogram: Dendrogram
    beat_times: tuple[float, ...]
    beat_clusters: tuple[int, ...]
