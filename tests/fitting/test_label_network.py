import numpy as np
import pytest

from rtmon.detectors.families import network
from rtmon.detectors.families.inputs import BEAT_INPUTS, LEAD_INPUTS
from rtmon.detectors.families.matching import Probe

torch = pytest.importorskip("torch")


@pytest.mark.parametrize("on", [[True], [True, False, True]])
def test_the_kernels_compute_what_torch_fitted(on):
    from fitting.labels.training import Networks

    shipped, scratch, probes = network.shipped(), network.Scratch.new(), Probe.array(len(on))
    fitted = Networks(len(shipped))
    for name in shipped.dtype.names:
        layer = torch.from_numpy(shipped[name].copy())
        fitted.weights[name], fitted.biases[name] = layer[:, :-1], layer[:, -1:]
    rng = np.random.default_rng(len(on))
    rows, row = rng.standard_normal((len(on), LEAD_INPUTS), np.float32), rng.standard_normal(BEAT_INPUTS, np.float32)
    probes["weight"] = on
    network.judge(shipped, scratch, probes, rows, row)
    with torch.no_grad():
        theirs = fitted(*(torch.tensor(np.array([[each]] * len(shipped))) for each in (rows, on, row)))
    np.testing.assert_allclose(scratch.odds, theirs.mean(0)[0], rtol=1e-3, atol=1e-3)
