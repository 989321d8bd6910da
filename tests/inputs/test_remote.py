import collections
import functools
import http.server
import json
import re
import threading
import urllib.parse
from pathlib import Path

import pytest
import xarray as xr

import vectri_jax as vj
from tests.weather import assert_same_weather, grid, read, saved, sites

pytest.importorskip("aiohttp")


class Files(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class FilesInParts(Files):
    sent = 0

    def do_GET(self):
        wanted, path = (
            re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")),
            Path(self.translate_path(self.path)),
        )
        if not (wanted and path.is_file()):
            return super().do_GET()
        part = path.read_bytes()[int(wanted[1]) : int(wanted[2]) + 1]
        FilesInParts.sent += len(part)
        self.send_response(206)
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return self.wfile.write(part)


@pytest.fixture
def serve(tmp_path):
    servers = []

    def start(handler):
        servers.append(
            http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(handler, directory=tmp_path))
        )
        threading.Thread(target=servers[-1].serve_forever, args=(0.01,), daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize("handler", [Files, FilesInParts])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("w.nc", {}),
        ("w.nc", {"format": "NETCDF3_64BIT"}),
        ("w.zarr", {"zarr_format": 2}),
        ("w.zarr", {"zarr_format": 3}),
    ],
)
def test_a_url(serve, handler, name, options):
    assert_same_weather(read(f"{serve(handler)}/{saved(grid(), name, **options)}"), grid())


def test_a_glob_of_tables_on_a_server(serve):
    weather = sites(names=["A", "B"])
    for number, days in enumerate((slice(30), slice(30, None))):
        weather.isel(time=days).rename(temperature="temp_c", rain="rain_mm").to_dataframe().to_csv(f"w{number}.csv")
    assert_same_weather(read(f"{serve(Files)}/w*.csv"), weather)


def test_only_the_needed_part_of_a_netcdf_file_is_fetched(serve):
    size, FilesInParts.sent = Path(saved(grid(1000, 60, 60))).stat().st_size, 0
    assert read(f"{serve(FilesInParts)}/weather.nc", period={"end": "2001-01-10"}).sizes["time"] == 10
    assert 0 < FilesInParts.sent < size / 4


def test_a_wrong_address(serve):
    with pytest.raises(vj.InputError, match=r"cannot open .*absent\.nc"):
        read(f"{serve(Files)}/absent.nc")


@pytest.mark.parametrize("name", ["w.nc", "w.zarr"])
def test_a_busy_server_is_asked_again(serve, name):
    asked = collections.Counter()

    class Busy(FilesInParts):
        def do_GET(self):
            asked[request := (self.path, self.headers.get("Range"))] += 1
            return self.send_error(503) if asked[request] == 1 else super().do_GET()

    assert_same_weather(read(f"{serve(Busy)}/{saved(grid(), name)}"), grid())


def test_a_server_that_keeps_failing_is_not_taken_for_a_damaged_file(serve, command, monkeypatch):
    class Failing(Files):
        def do_GET(self):
            return self.send_error(503) if "rain/c" in self.path else super().do_GET()

    monkeypatch.setattr("vectri_jax.inputs.files.remote._FIRST_WAIT", 0.001)
    monkeypatch.setattr("fsspec.implementations.http.HTTPFileSystem.cachable", False)
    message = command.refuses("prepare", f"{serve(Failing)}/{saved(grid(), 'w.zarr')}")
    assert "its server keeps failing (503" in message


@pytest.mark.slow
def test_a_public_bucket_needs_no_credentials_and_a_private_one_takes_them(monkeypatch):
    s3fs, moto = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    settings = {"ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}", "EC2_METADATA_DISABLED": "true"}
    for name, value in (settings | {"SHARED_CREDENTIALS_FILE": "none", "DEFAULT_REGION": "us-east-1"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.delenv(f"AWS_{name}", raising=False)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(s3fs.S3FileSystem, "cachable", False)
    try:
        owner = s3fs.S3FileSystem(key="test", secret="test")
        for bucket, acl in (("open", "public-read"), ("closed", "private")):
            owner.mkdir(bucket, acl=acl)
            for name in (saved(grid(), "w.nc"), saved(grid(), "w.zarr")):
                owner.put(name, f"{bucket}/{name}", recursive=True, ACL=acl)
        for name in ("w.nc", "w.zarr"):
            assert_same_weather(read(f"s3://open/{name}"), grid())
        with pytest.raises(vj.InputError, match="cannot open s3://closed"):
            read("s3://closed/w.nc")
        for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
            monkeypatch.setenv(f"AWS_{name}", "test")
        assert_same_weather(read("s3://closed/w.nc"), grid())
    finally:
        server.stop()


def test_a_public_store_at_google_needs_no_credentials(serve, monkeypatch):
    pytest.importorskip("gcsfs")

    class Bucket(FilesInParts):
        """The part of Google's JSON interface that a reader needs."""

        def do_GET(self):
            path, _, query = self.path.partition("?")
            name = urllib.parse.unquote(path.partition("/b/open/o")[2]).strip("/")
            if "Authorization" in self.headers or (name and not Path(name).is_file()):
                return self.send_error(404)
            if "alt=media" in query:
                self.path = f"/{name}"
                return super().do_GET()
            facts = {"name": name, "size": Path(name).stat().st_size} if name else {"kind": "storage#objects"}
            self.send_response(200)
            self.end_headers()
            return self.wfile.write(json.dumps(facts).encode())

    monkeypatch.setenv("STORAGE_EMULATOR_HOST", serve(Bucket))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    assert_same_weather(read(f"gs://open/{saved(grid(), 'w.zarr')}"), grid())


SECRETS = ("hunter2", "t0ken")


@pytest.mark.slow
def test_no_password_or_token_is_stored_or_shown(serve, command):
    def url(name):
        return f"{server.replace('://', '://ana:hunter2@')}/{name}?access_token=t0ken"

    server, weather = serve(FilesInParts), grid(365)
    saved(xr.full_like(weather.rain[0].drop_vars("time"), 80).assign_attrs(units="km-2").rename("population"), "p.nc")
    keys = f"forcing.path={url(saved(weather))}", f"surface.population={url('p.nc')}", "spinup.years=0"
    commands = [
        ("inspect", url("weather.nc")),
        ("prepare", url("weather.nc")),
        ("run", *keys, "--cfg"),
        ("run", *keys, "state.save=state.nc", "output.path=run.nc"),
        ("run", *keys, "cluster.tasks=2", "engine.block_size=6"),
        ("run", *keys, "--multirun", f"forcing.rain_path='{url('weather.nc')}',null", "cluster.dry_run=true"),
        ("report", "run.nc", keys[1]),
        ("sensitivity", *keys),
    ]
    shown = [command.succeeds(*each) for each in commands]
    shown += [command.refuses("run", f"forcing.path={url('absent.nc')}"), command.refuses("run", f"seed={url('')}")]
    stored = [path.read_bytes().decode("latin-1") for path in Path().rglob("*") if path.is_file()]
    assert not [secret for secret in SECRETS for text in (*map(str, shown), *stored) if secret in text]
    assert "REDACTED@127.0.0.1" in xr.load_dataset("run.nc").attrs["config"]
    renewed = [each.replace("t0ken", "other") for each in commands[3]]
    assert "already whole" in command.succeeds(*renewed).out
    assert "different result" in command.refuses(*(each.replace("access_token", "year") for each in commands[3]))


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("https://a:p@ss@host/x.nc", "https://REDACTED@host/x.nc"),
        ("ftp://a:p/ss@host/x.nc.", "ftp://REDACTED@host/x.nc."),
        ("see https://host:8080/x@2.nc?sig=a%2B&se=1, then", "see https://host:8080/x@2.nc?REDACTED, then"),
        ("s3://bucket/w_*.nc", "s3://bucket/w_*.nc"),
    ],
)
def test_what_is_left_of_a_url(given, kept):
    assert str(vj.InputError(given)) == kept
