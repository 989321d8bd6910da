"""The values of the programs that a GPU would get, run on the CPU. `make gpu-check` compiles for real cards."""

import jax
import numpy as np
import pytest

import vectri_jax as vj
from tests.compiling import QUICKLY
from tests.weather import error_of_peak, seasons
from vectri_jax.engine.kernels import REFERENCE, TUNED
from vectri_jax.engine.trajectory import Inputs, TrajectorySpec, trajectory


def result_as_for_cuda(course):
    """The summed EIR and its gradients, by the parameters and by the temperature. There is a cold spell."""
    params, (temperature, rain) = jax.tree.map(np.float32, vj.preset("asare2016")), seasons(101, 8)
    temperature[40:60, :2] = 11

    def total(params, temperature):
        state, outputs = trajectory(Inputs(params, vj.Weather(temperature, rain, np.float32(100)), {}), course)
        return outputs["eir"].sum() + state.people.infectious.sum()

    function, anywhere = jax.jit(jax.value_and_grad(total, (0, 1))), [jax.export.DisabledSafetyCheck.platform()]
    exported = jax.export.export(function, platforms=["cuda"], disabled_checks=anywhere)(params, temperature)
    compiled = jax.jit(exported.call).lower(params, temperature).compile(QUICKLY)
    value, (by_params, by_temperature) = jax.device_get(compiled(params, temperature))
    return value[None], np.multiply(*map(jax.tree.leaves, (by_params, params))), by_temperature


@pytest.mark.slow
def test_both_kernels_and_their_adjoints_agree_as_a_gpu_would_get_them():
    """The tuned one is traced as for a CPU, so its machine code must give way to the plain scan."""
    courses = TrajectorySpec(("eir",), kernel=TUNED), TrajectorySpec(("eir",), kernel=REFERENCE)
    for tuned, reference in zip(*map(result_as_for_cuda, courses), strict=True):
        assert error_of_peak(tuned, reference) < 1e-3
