"""No file of the user's is lost, and nothing mixed or damaged passes for a result."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import vectri_jax as vj
from tests.outputs.test_stores import RUN, contents
from tests.weather import grid, saved
from vectri_jax.cli.main import main
from vectri_jax.cluster import execution
from vectri_jax.inputs.log import Log
from vectri_jax.outputs.folder import ResultFolder, StoredFolder
from vectri_jax.outputs.stores import NetcdfStore

OVERWRITE = "output.overwrite=true"
KEYS = {"output": {"overwrite": True}}


@pytest.fixture(autouse=True)
def _weather(_in_scratch_folder):
    saved(grid())


def put(name, text="years of work"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def after_the_blocks(monkeypatch, action):
    run_here = execution.run_here
    monkeypatch.setattr(execution, "run_here", lambda *arguments: (run_here(*arguments), action()))


def leave_unfinished(monkeypatch):
    def press_ctrl_c():
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        after_the_blocks(patched, press_ctrl_c)
        assert main(RUN) == 130


@pytest.mark.parametrize("folder", ["vectri.zarr", "vectri.zarr.partial"])
@pytest.mark.parametrize("name", ["unfinished/chapter.txt", "unfinished/mark", "unfinished/header.json", "a/c/0"])
def test_a_folder_that_only_looks_unfinished_is_left_alone(command, folder, name):
    if folder.endswith("partial"):
        command.succeeds(*RUN)
    put(f"{folder}/{name}")
    before = contents(".")
    assert name in command.refuses(*RUN, OVERWRITE)
    assert contents(".") == before


@pytest.mark.parametrize("name", ["notes.txt", "eir/notes.txt", "eir/c/0/notes.txt", "mine/zarr.json", "unfinished/a"])
@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.slow
def test_a_strangers_file_in_a_result_stops_overwriting(command, monkeypatch, whole, name):
    command.succeeds(*RUN) if whole else leave_unfinished(monkeypatch)
    put(f"vectri.zarr/{name}")
    before = contents(".")
    assert name in command.refuses(*RUN, "seed=1", OVERWRITE)
    assert contents(".") == before
    Path("vectri.zarr", name).rename("vectri.zarr/.DS_Store")
    command.succeeds(*RUN, "seed=1", OVERWRITE)


@pytest.mark.parametrize("arguments", [RUN, ("prepare", "weather.nc")])
def test_another_programs_zarr_store_is_not_replaced(command, arguments):
    saved(grid(), "theirs.zarr")
    assert "other files" in command.refuses(*arguments, "output.path=theirs.zarr", OVERWRITE)


def test_a_whole_result_where_the_next_is_built_is_kept(command):
    command.succeeds(*RUN)
    Path("vectri.zarr").rename("out.nc.partial")
    assert "in the way" in command.refuses(*RUN, "output.path=out.nc", OVERWRITE)


def test_completing_a_result_spares_a_note_among_its_records(command, monkeypatch):
    leave_unfinished(monkeypatch)
    put("vectri.zarr/unfinished/note.txt")
    command.succeeds(*RUN)
    assert os.listdir("vectri.zarr/unfinished") == ["note.txt"]


def test_a_file_put_into_the_result_during_the_run_is_kept(command, monkeypatch):
    command.succeeds(*RUN)
    after_the_blocks(monkeypatch, lambda: put("vectri.zarr/notes.txt"))
    assert "notes.txt" in command.refuses(*RUN, OVERWRITE)
    assert Path("vectri.zarr/notes.txt").exists()


@pytest.mark.parametrize("role", ["params_file=", "--config="])
@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((*RUN, "state.save=p.yaml"), "p.yaml"),
        ((*RUN, "output.path=p.csv"), "p.csv"),
        (("prepare", "weather.nc", "output.path=p.nc"), "p.nc"),
        (("sensitivity", *RUN[1:]), "sensitivity/p.yaml"),
    ],
)
def test_a_file_of_keys_is_an_input_too(command, role, arguments, name):
    text = "eggs_per_batch: 90" if role == "params_file=" else "seed: 1"
    put(name, text)
    assert "would write over an input" in command.refuses(*arguments, role + name, OVERWRITE)
    assert Path(name).read_text() == text


def test_simulate_and_the_classic_log_spare_inputs_too(command):
    put("p.yaml", "eggs_per_batch: 90")
    with pytest.raises(vj.InputError, match="over an input"):
        vj.simulate("weather.nc", 50, spinup={"years": 0}, params_file="p.yaml", state={"save": "p.yaml"}, **KEYS)
    assert "log over" in command.refuses("classic", "-c", "weather.nc", "-z", "p.yaml", "params_file=p.yaml")
    assert "log over" in command.refuses("classic", "-c", "w*.nc", "-z", "weather.nc")
    assert Path("p.yaml").read_text() == "eggs_per_batch: 90"


def test_the_only_state_is_not_stepped_through_a_month_twice(command):
    command.succeeds(*RUN, "period.end=2001-01-31", "state.save=s.nc")
    saved(grid().sel(time="2001-02"), "february.nc")
    monthly = (*RUN, "forcing.path=february.nc", "state.load=s.nc", "state.save=./s.nc", OVERWRITE)
    command.succeeds(*monthly)
    before = contents(".")
    assert "morning of 2001-03-01, but the run starts on 2001-02-01" in command.refuses(*monthly)
    assert contents(".") == before


@pytest.mark.parametrize("worth_keeping", [0, 60])
def test_weather_that_changes_during_a_run_completes_nothing(command, monkeypatch, worth_keeping):
    before = os.stat("weather.nc")
    with monkeypatch.context() as patched:
        patched.setattr(execution, "_WORTH_KEEPING", worth_keeping)
        after_the_blocks(patched, lambda: os.utime("weather.nc", (0, 0)))
        assert "weather.nc changed while it was in use" in command.refuses(*RUN, "state.save=s.nc")
    assert not Path("s.nc").exists()
    os.utime("weather.nc", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "finished before" not in command.succeeds(*RUN, "state.save=s.nc").out


def test_nor_does_weather_that_changes_while_it_is_prepared(command, monkeypatch):
    finish = NetcdfStore.finish
    monkeypatch.setattr(NetcdfStore, "finish", lambda *given: (finish(*given), os.utime("weather.nc", (0, 0))))
    assert "changed while it was in use" in command.refuses("prepare", "weather.nc", "output.path=ready.nc")
    assert os.listdir() == ["weather.nc"]


@pytest.mark.parametrize("damage", ["", "{}", '{"blocks": 1'])
@pytest.mark.parametrize("name", ["unfinished/header.json", "unfinished/blocks/0", "zarr.json"])
@pytest.mark.slow
def test_damaged_records_cost_only_the_work_again(command, monkeypatch, name, damage):
    expected = vj.simulate("weather.nc", 50, spinup={"years": 0})
    leave_unfinished(monkeypatch)
    put(f"vectri.zarr/{name}", damage)
    assert not vj.status("vectri.zarr").complete
    command.succeeds(*RUN)
    xr.testing.assert_equal(xr.open_zarr("vectri.zarr"), expected)


def write_folder(table, log=None):
    ResultFolder("result", "comparison", "A test", KEYS, log or Log()).write({"places": table, "none": None})


def test_names_are_text_in_a_spreadsheet_and_come_back_as_they_were():
    names = ["=1+1", "'=1+1", " @x", "NA", "007", "Thiès", 'Murang\'a, "north"', "'Abs"]
    write_folder(pd.DataFrame({"place": names, "=kind": pd.Categorical(["-a"] * 8), "value": -1.5}))
    lines = Path("result/places.csv").read_text("utf-8").splitlines()
    assert lines[:3] == ["\ufeffplace,'=kind,value", "'=1+1,'-a,-1.5", "''=1+1,'-a,-1.5"]
    stored = StoredFolder("result", "comparison", "path", Log())
    assert stored.table("places.csv", names=("place",)).place.tolist() == names
    assert stored.manifest["files"] == ["places.csv"]


def test_a_folder_refuses_strangers_a_damaged_manifest_and_changed_inputs():
    table = pd.DataFrame({"value": [1]})
    write_folder(table)
    put("result/plots/map.png")
    with pytest.raises(vj.InputError, match=r"plots/map\.png"):
        write_folder(table)
    shutil.rmtree("result/plots")
    put("result/manifest.json", "")
    with pytest.raises(vj.InputError, match="damaged"):
        write_folder(table)
    log = Log()
    log.files.append("weather.nc")
    folder = ResultFolder("other", "comparison", "A test", KEYS, log)
    os.utime("weather.nc", (0, 0))
    with pytest.raises(vj.InputError, match="changed while"):
        folder.write({"places": table})


def test_the_next_command_tidies_after_a_kill_and_finds_the_earlier_result():
    write_folder(pd.DataFrame({"value": [1]}))
    before = contents("result")
    killed_between_two_renames = f"""
import os, pathlib
from vectri_jax.inputs.log import Log
from vectri_jax.outputs.folder import ResultFolder
rename = pathlib.Path.rename
pathlib.Path.rename = lambda *paths: (rename(*paths), os._exit(9))
ResultFolder("result", "comparison", "", {KEYS}, Log()).write({{"notes.txt": "new"}})
"""
    assert subprocess.run([sys.executable, "-c", killed_between_two_renames]).returncode == 9
    assert not Path("result").exists()
    ResultFolder("result", "comparison", "A test", KEYS, Log())
    assert (sorted(os.listdir()), contents("result")) == (["result", "weather.nc"], before)


@pytest.mark.parametrize("name", ["table.csv", "notes.json"])
def test_a_folder_that_the_user_has_edited_is_not_written_again(name):
    def write(overwrite=False):
        folder = ResultFolder("result", "validation", "", {"output": {"overwrite": overwrite}}, Log())
        folder.write({"table": pd.DataFrame({"a": [1]}), "notes.json": "{}"})

    write()
    write()
    Path("result", name).write_text("mine")
    with pytest.raises(vj.InputError, match=rf"{name} has been changed since it was written.*overwrite=true"):
        write()
    assert Path("result", name).read_text() == "mine"
    write(overwrite=True)
    assert Path("result", name).read_text() != "mine"


def test_a_page_that_the_user_has_edited_is_not_written_again(command):
    command.succeeds(*RUN, "output.path=run.nc")
    for _ in range(2):
        command.succeeds("report", "run.nc")
    with Path("report.html").open("a") as page:
        page.write("<p>Mine</p>")
    assert "has been changed" in command.refuses("report", "run.nc")
    assert Path("report.html").read_text("utf-8").endswith("Mine</p>")


@pytest.mark.parametrize("path", ["same.nc", "same.zarr"])
@pytest.mark.parametrize("words", [("prepare", "weather.nc"), (*RUN, "state.save=state.nc")], ids=["prepare", "run"])
def test_the_same_result_leaves_an_edited_store_as_it_is(command, words, path):
    command.succeeds(*words, f"output.path={path}")
    note = xr.Dataset(attrs=xr.load_dataset(path).attrs | {"checked_by": "me"})
    note.to_netcdf(path, mode="a") if path.endswith(".nc") else note.to_zarr(path, mode="a")
    Path("state.nc").unlink(missing_ok=True)  # so that the run is made again
    command.succeeds(*words, f"output.path={path}")
    assert xr.load_dataset(path).attrs["checked_by"] == "me"
    assert {each.name for each in Path().iterdir()} == {"weather.nc", path, *["state.nc"] * (words[0] == "run")}


def test_a_log_does_not_replace_another_file(command):
    Path("notes.txt").write_text("mine")
    assert "is no earlier log" in command.refuses("classic", "-c", "weather.nc", "-z", "notes.txt")
    assert Path("notes.txt").read_text() == "mine"


@pytest.mark.parametrize("room", [0, 1000])
@pytest.mark.slow
def test_a_full_temporary_folder_is_named(room):
    pytest.importorskip("resource")
    limit = f"import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    shutil.make_archive("weather", "zip", base_dir="weather.nc")
    finished = subprocess.run(
        [sys.executable, "-c", f"{limit}; runpy.run_module('vectri_jax', None, '__main__')", "inspect", "weather.zip"],
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 2
    assert "is full" in finished.stderr
    assert "TMPDIR" in finished.stderr
