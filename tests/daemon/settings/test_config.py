import re
from pathlib import Path

import msgspec
import pytest

from streamcpd.daemon.network.security import exposure_warnings
from streamcpd.daemon.settings import schema
from streamcpd.daemon.settings.checking import config_warnings
from streamcpd.daemon.settings.loading import Flags, load_config
from streamcpd.daemon.store.state_dir import choose_state_dir
from streamcpd.errors import InputError

ROOT = Path(__file__).parents[3]


@pytest.fixture
def load(tmp_path):
    def load(text, **flags):
        (tmp_path / "c.toml").write_text(text)
        return load_config(tmp_path / "c.toml", Flags(**flags))

    return load


def test_defaults_follow_the_contract():
    config = load_config(None)
    assert config.inputs[0].endpoint == "tcp://127.0.0.1:5570"
    assert (config.publish, config.http) == ("tcp://127.0.0.1:5571", "127.0.0.1:9570")
    assert config.listed_streams == ["default"]
    assert exposure_warnings(config) == []


def test_the_example_file_holds_the_defaults():
    assert load_config(ROOT / "config" / "streamcpd.toml") == load_config(None)


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.toml")), ids=lambda path: path.name)
def test_example_files_load_and_configure_the_streams_that_they_feed(path):
    config = load_config(path)
    assert config.listed_streams == [name for source in config.inputs for name in source.streams]
    assert exposure_warnings(config) == []


def test_every_format_has_an_example():
    used = {type(s) for path in ROOT.glob("config/*.toml") for s in load_config(path).inputs}
    assert used == set(schema.FORMATS.values())


def test_flags_beat_streams_which_beat_defaults(load):
    config = load("[defaults]\nk = 3\nseed = 1\n[streams.a]\nseed = 2\nwindow = 300", window=500)
    assert (config.stream("a").k, config.stream("a").seed, config.stream("a").window) == (3, 2, 500)
    assert (config.stream("other").seed, config.stream("other").window) == (1, 500)


def test_paths_count_from_the_file(load, tmp_path):
    assert load('state_dir = "here"').state_dir == str(tmp_path / "here")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[streams.a]\nwindw = 5", "streams.a.windw: unknown key; did you mean window?"),
        ("window = 500", "window: unknown key; it belongs under [defaults]"),
        (
            '[streams.a]\nwindow = "big"',
            "streams.a.window: Expected `int`, got `str`",
        ),
        ("[defaults]\nhop = 5000", "defaults: hop must be"),
        (
            "[streams.a.features]\nbins = 2",
            "streams.a.features.bins: unknown key; did you mean bin?",
        ),
        ("[streams.a.features]\nbin = 0", "streams.a.features: bin must be"),
        ("[limits]\nqueue_bytes = 1", "limits.queue_bytes: Expected `int` >= 1024"),
        ("[limits]\nstreams = 1\n[streams.a]\n[streams.b]", "limits.streams: is below"),
        ("[defaults]\nstale_seconds = nan", "defaults.stale_seconds"),
        ('[[inputs]]\nendpoint = "5570"', "inputs[0]: endpoint must look like"),
        ('[[inputs]]\nformat = "xml"', "inputs[0].format: must be one of array"),
        (
            '[[inputs]]\nformat = "raw"\nwidth = 2',
            "inputs[0]: Object missing required field `dtype`",
        ),
        ('[[inputs]]\nformat = "raw"\nwidth = 2\ndtype = "O"', "dtype must be numeric"),
        ('[[inputs]]\nformat = "falcon"\nsocket = "pull"', "inputs[0].socket"),
        ('[[inputs]]\nformat = "open-ephys"\ncontinuous = false', "spike_stream is needed"),
        ('[[inputs]]\nformat = "open-ephys"\nspike_stream = "default"', "is named twice"),
        ('[[inputs]]\nformat = "json"\nfields = ["t"]\ntime_field = "t"', "'t' is named twice"),
        ('[[inputs]]\nformat = "lsl"', "name, type or source_id"),
        ("[[inputs]]\n[[inputs]]", "used twice"),
        ("[inputs]", "double brackets"),
        ('[notify]\nurl = "http://a"', "write each receiver as [[notify]], with double brackets"),
        ('[streams.a]\npreset = "eeg"', "streams.a.preset: unknown key; it belongs under features"),
        ("[defaults]\nexclude = [1]", "it belongs under features"),
        ('[streams.a]\nstate_dir = "x"', "it belongs at the top of the file"),
        ('[[notify]]\nurl = "http://a"\nhttp_token = "x"', "it belongs at the top of the file"),
        ("[defaults]\nmax_per_minute = 1", "it belongs under [[notify]]"),
        ("[defaults]\nwindow = 1.5", "Expected `int`, got `float`"),
        ('http_url = "lab.example"', "http_url must look like"),
        ('http = "9570"', "http must look like HOST:PORT"),
        ('[streams."a\\nb"]', "streams: a stream name is"),
        ('[security]\nkey = "k"', "security: Object missing required field `clients`"),
        ("publish = ", "not valid TOML"),
        ("[defaults]\nfresh_runs = True\n", "true or false, in lower case"),
        ("[defaults]\nwindow =\u00a01200\n", "a no-break space"),
        ("[defaults]\nwin\u200bdow = 1200\n", "a zero width space"),
        ("[defaults]\nwindow = 1,000\n", "without commas"),
        ("[defaults]\nengine = \u201cexact\u201d\n", "plain quotes"),
        ("[defaults]\nengine = exact\n", "or text in quotes"),
        ("[defaults]\nstale_seconds = 8h\n", "a plain number"),
        ('state_dir = "D:\\lab"\n', "single quotes"),
        (
            '[[notify]]\nurl = "http://a"\nevents = ["channel_fault"]',
            "cannot be 'channel_fault'; the choices are alarm, fault",
        ),
        ('[log]\nlevel = "INFO"', "it cannot be 'INFO'; the choices are debug"),
        ("[streams.rig.1]", 'needs quotes: [streams."rig.1"]'),
        ("[[streams]]", "[streams.NAME], in single brackets"),
    ],
)
def test_errors_name_the_key(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text)


def test_a_whole_number_may_have_an_exponent(load):
    config = load("[limits]\nmemory_bytes = 4e9\n[defaults]\nwindow = 1e3\narl = 1e7")
    assert (config.limits.memory_bytes, config.defaults.window) == (4_000_000_000, 1000)
    assert isinstance(config.defaults.arl, float)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('streams = ["EEG"]', "no stream 'EEG'; did you mean 'eeg'?"),
        ('streams = ["ecg"]\n[limits]\nunlisted_streams = false', "no stream 'ecg'"),
        ('streams = ["probe-*"]', "not read as a pattern"),
        ("events = []", "events is empty"),
    ],
)
def test_a_filter_that_lets_nothing_pass_draws_a_warning(load, text, warning):
    table = '[streams.eeg]\n[[notify]]\nurl = "http://a"\n'
    (given,) = config_warnings(load(table + text))
    assert warning in given
    assert list(config_warnings(load(table + 'streams = ["eeg", "unlisted"]'))) == []


def test_a_host_that_is_no_name_draws_a_warning(load):
    given, token = config_warnings(load('http_hosts = ["https://a.example", "b.example:8443"]'))
    assert "without http_token" in token
    assert "'https://a.example' has no effect" in given


def test_open_addresses_draw_a_warning_unless_encrypted(load):
    wide = 'publish = "tcp://*:5571"\n[[inputs]]\nendpoint = "tcp://0.0.0.0:5570"\ncurve = false\n'
    assert len(exposure_warnings(load(wide, http="0.0.0.0:9570"))) == 3
    (warning,) = exposure_warnings(load(wide + '[security]\nkey = "k"\nclients = ["c"]'))
    assert "0.0.0.0:5570" in warning


def test_each_publish_endpoint_has_its_own_default_state(load, monkeypatch, tmp_path):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert choose_state_dir(load("")) == tmp_path / "streamcpd" / "tcp-127.0.0.1-5571"
    assert choose_state_dir(load("", publish="tcp://127.0.0.1:6000")).name == "tcp-127.0.0.1-6000"
    monkeypatch.setenv("STATE_DIRECTORY", f"{tmp_path}/one:{tmp_path}/two")
    assert choose_state_dir(load("")) == tmp_path / "one"
    assert choose_state_dir(load("", state_dir=tmp_path / "flag")) == tmp_path / "flag"


def test_every_key_is_documented():
    manual = (ROOT / "docs" / "config.md").read_text()
    tables = schema.Config, *schema.FORMATS.values(), schema.StreamConfig, schema.Limits
    for table in (*tables, schema.Retention, schema.Logging, schema.Security, schema.NotifyConfig):
        for field in msgspec.structs.fields(table):
            assert re.search(rf"`\[*{field.name}\b", manual), field.name


def test_a_bad_flag_is_not_blamed_on_the_file(load):
    with pytest.raises(InputError, match=r"^--window must be"):
        load("[defaults]\nwindow = 500", window=3)
    with pytest.raises(InputError, match=r"c\.toml: defaults: window must be"):
        load("[defaults]\nwindow = 3", hop=1)


def test_a_config_in_utf_16_is_read_and_a_wrong_choice_lists_the_right_ones(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text('[defaults.features]\npreset = "eeg"', encoding="utf-16")
    assert load_config(path).defaults.features.preset == "eeg"
    for text, choice in ('[[inputs]]\nsocket = "PULL"', "pull"), ('[log]\nformat = "x"', "json"):
        path.write_text(text)
        with pytest.raises(InputError, match=f"the choices are .*{choice}"):
            load_config(path)
