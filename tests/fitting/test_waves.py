import numpy as np
import pytest

from rtmon.detectors.waves import network
from rtmon.detectors.waves.features import FEATURES, STEPS

torch = pytest.importorskip("torch")


@pytest.mark.parametrize("leads", [1, 5])
def test_the_kernels_compute_what_torch_fitted(leads):
    from fitting.waves.model import Network

    fitted = Network()
    with np.load(network.WEIGHTS) as file:
        fitted.load_state_dict({name: torch.from_numpy(file[name]) for name in file.files if name != "version"})
    features = np.random.default_rng(leads).normal(0, 1, (leads, STEPS, FEATURES)).astype(np.float32)
    maps, presence = network.Network(network.WEIGHTS).logits(features)
    with torch.no_grad():
        their_maps, their_presence = fitted(torch.from_numpy(features)[None])
    np.testing.assert_allclose(maps.T, their_maps[0], atol=2e-3)
    np.testing.assert_allclose(presence, their_presence[0], atol=2e-3)
