import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from vectri_jax.engine.devices import choose_devices


def test_auto_takes_a_gpu_when_jax_has_one(monkeypatch):
    monkeypatch.setattr(jax, "devices", lambda platform="cpu": [f"a {platform}"])
    assert [choose_devices(name)[0] for name in ("auto", "gpu", "cpu")] == ["a gpu", "a gpu", "a cpu"]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
def test_gpu_without_one_says_how_to_install(command):
    assert "pip install 'vectri-jax[cuda12]'" in command.refuses("run", "device=gpu")
    assert "pip install 'vectri-jax[cuda12]'" in command.refuses("outlook", "observations.path=cases.csv", "device=gpu")


FAULT = "cuInit(0) failed: the driver is too old"
# JAX logs the first kind of failure and goes on, and raises the second.
PLUGINS = {
    "as it loads": f"def initialize():\n    raise RuntimeError({FAULT!r})",
    "as it starts": f"""
from jax.extend.backend import register_backend_factory
def start():
    raise RuntimeError({FAULT!r})
def initialize():
    register_backend_factory("broken", start, priority=500, fail_quietly=False)
""",
}


def with_plugin(text, *arguments):
    Path("jax_plugins").mkdir(exist_ok=True)
    Path("jax_plugins/broken.py").write_text(text)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    environment["PYTHONPATH"] = os.pathsep.join([os.getcwd(), *sys.path])
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
@pytest.mark.parametrize("when", PLUGINS)
@pytest.mark.slow
def test_a_failure_of_cuda_is_told_unless_the_cpu_is_asked_for(when):
    run = "-m", "vectri_jax", "run", "cluster.dry_run=true"
    auto, gpu = with_plugin(PLUGINS[when], *run), with_plugin(PLUGINS[when], *run[:-1], "device=gpu")
    assert (auto.returncode, gpu.returncode) == (0, 2)
    assert "runs on the CPU" in auto.stderr
    assert FAULT in auto.stderr
    assert FAULT in gpu.stderr
    script = "import vectri_jax as vj; vj.run(device='cpu', cluster={'dry_run': True})"
    for done in (with_plugin(PLUGINS[when], *run, "device=cpu"), with_plugin(PLUGINS[when], "-c", script)):
        assert (done.returncode, FAULT in done.stderr) == (0, False)


def test_a_command_with_workers_turns_preallocation_off_before_jax_starts(monkeypatch):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    plugin = "import os\ndef initialize():\n    print('preallocate', os.environ.get('XLA_PYTHON_CLIENT_PREALLOCATE'))"
    done = with_plugin(plugin, "-m", "vectri_jax", "calibrate", "observations.path=none.csv", "cluster=local")
    assert "preallocate false" in done.stdout
