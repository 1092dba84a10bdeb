import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml

from fairstream.channels.inputs import Channel
from fairstream.errors import FairstreamError
from fairstream.study import schema
from fairstream.study.model import read_study

ROOT = Path(__file__).parents[2]
BASE = {
    "system": "(4x4,2)^3",
    "snr_db": "[0, 10]",
    "trials": "20",
    "algorithm": "dia",
    "stop": "iter=5",
}


def study_of(**keys):
    """A study of one experiment, x. Its keys start on line 3, in the order of BASE."""
    lines = (f"    {key}: {value}\n" for key, value in (BASE | keys).items())
    return "experiments:\n  x:\n" + "".join(lines)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "study.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_study(path)

    return read


@pytest.fixture
def refusal(read):
    def refusal(content):
        with pytest.raises(FairstreamError) as caught:
            read(content)
        return str(caught.value)

    return refusal


def test_defaults(read):
    study = read(study_of(ber=""))
    assert (study.seed, study.results, study.report) == (1, None, "plain")
    x = study.experiments["x"]
    assert (x.starts, x.fairness, x.channels()) == ([1], ["none"], [Channel()])
    assert (x.max_iterations, x.trace, x.shard_trials) == (50_000, 0, None)
    assert x.save_inputs and x.save_trials and x.trials_at(10) == 20
    assert dict(x.ber) == {
        "modulation": ["qpsk"],
        "detector": ["ml"],
        "interference": [True],
        "symbols": 1,
        "min_errors": None,
    }
    assert read(study_of()).experiments["x"].ber is None


TYPED = [
    *(("trials", typed, 1000) for typed in ("1e3", "1E+3", "1_000", "1000.0", "'1000'", "01000")),
    ("trials", "1e10", 10**10),
    ("trials", "{0 dB: 5, 10 dB: 6}", {0: 5, 10: 6}),
    ("trials", "{0: 1e3, 10.0: 1e5}", {0: 1000, 10: 100_000}),
    ("trials", "{0: 100,10: 200}", {0: 100, 10: 200}),
    ("snr_db", "010", [10]),
    ("snr_db", "[-50, −2.5, 100 dB]", [-50, -2.5, 100]),
    ("snr_db", "[10, 10.0, 1e1, 0, -0.0]", [10, 0]),
    ("snr_db", "[0,5,10,100]", [0, 5, 10, 100]),
    ("snr_db", "{from: 0, to: 60, step: 20}", [0, 20, 40, 60]),
    ("snr_db", "{from: 0, to: 0.7, step: 0.1}", [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
    ("snr_db", "[{from: 10, to: 1, step: -4}, 30]", [10, 6, 2, 30]),
    ("system", "(4×4, 2)^3", ["(4x4,2)^3"]),
    ("system", "“(4x4,2)^3”", ["(4x4,2)^3"]),
    ("system", "(64x64,1)^32", ["(64x64,1)^32"]),
    ("system", "[(4x4,2)^3, (6x6,3)^3]", ["(4x4,2)^3", "(6x6,3)^3"]),
    ("system", "[(4X4, 2)^{2}(3x3,1),(2x2,1)³]", ["(4x4,2)^2(3x3,1)", "(2x2,1)^3"]),
    ("algorithm", "[Max-SINR, max_sinr, DIA]", ["max_sinr", "dia"]),
    ("stop", "[Iter = 1e3, rate=0.000001]", ["iter=1000", "rate=1e-6"]),
    *(("fairness", typed, ["none"]) for typed in ("none", "None", "no", "off", "null", "~", "")),
    ("fairness", "[null, DPCA, target_dB=10.0]", ["none", "dpca", "target_db=10"]),
    *(("save_inputs", typed, False) for typed in ("false", "False", "no", "OFF")),
    *(("ber", typed, None) for typed in ("false", "no", "off", "none")),
    ("shard_trials", "null", None),
]


@pytest.mark.parametrize(("key", "typed", "meant"), TYPED)
def test_values_as_people_type_them(read, key, typed, meant):
    assert getattr(read(study_of(**{key: typed})).experiments["x"], key) == meant


def test_ber_as_typed(read):
    typed = "{modulation: [QPSK, 16-QAM], detector: ML-whitened, interference: [on, no]}"
    ber = read(study_of(ber=typed)).experiments["x"].ber
    assert (ber.modulation, ber.detector) == (["qpsk", "16qam"], ["ml_whitened"])
    assert ber.interference == [True, False]
    assert len({repr(read(study_of(ber=typed))) for typed in ("", "{}", "true")}) == 1


def test_none_from_python_leaves_a_key_out():
    channel = {"file": "h.mat", "estimate": None, "variable": None, "label": None}
    experiment = BASE | {"snr_db": 0, "weights": None, "channel": channel}
    x = read_study({"experiments": {"x": experiment}}).experiments["x"]
    assert (x.weights, x.channel[0].label, x.channels()) == ([], None, [Channel(file="h.mat")])


def test_top_level_values_stay_as_typed(read):
    study = read("seed: 9007199254740993\nresults: 010\n" + study_of().replace(" x:", " no:"))
    assert (study.seed, study.results, list(study.experiments)) == (2**53 + 1, "010", ["no"])


PLAIN = "results: Größe\n" + study_of()
RESAVED = {
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace("  ", "\t").replace(": ", ":\t"),
    "no-break spaces": PLAIN.replace(" ", "\u00a0"),
    "markers": f"%YAML 1.2\n---\n{PLAIN}...\n",
    "flow": "{results: Größe, experiments: {x: {system: (4x4,2)^3, snr_db: [0,10], trials: 20,"
    " algorithm: dia, stop: iter=5}}}",
    "JSON": json.dumps(yaml.safe_load(PLAIN), indent="\t"),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    "utf-16-be": ("\ufeff" + PLAIN).encode("utf-16-be"),
}


@pytest.mark.parametrize("form", RESAVED)
def test_resaved_studies(read, form):
    assert read(RESAVED[form]).model_dump() == read(PLAIN).model_dump()


def test_an_encoding_that_is_not_unicode_is_named(read, capsys):
    read(PLAIN.encode("utf-16"))
    assert not capsys.readouterr().err
    read(PLAIN.encode("cp1252"))
    assert "read as windows-1252" in capsys.readouterr().err


@pytest.mark.parametrize("raw", [PLAIN.encode("utf-16-be"), PLAIN.encode("utf-16")[:-1]])
def test_unmarked_or_cut_utf_16_is_refused(read, raw):
    with pytest.raises(FairstreamError, match="as UTF-8"):
        read(raw)


def test_anchors_and_merge_keys(read):
    merged = "  y: &y\n    trials: 7\n    <<: *x\n  z: {<<: [*y, *x], stop: iter=9}\n"
    study = read(study_of().replace("x:", "x: &x") + merged)
    assert [(x.trials, *x.stop) for x in study.experiments.values()] == [
        (20, "iter=5"),
        (7, "iter=5"),
        (7, "iter=9"),
    ]
    assert study.place("experiments", "y", "trials") == "study.yaml:9: experiments.y.trials"
    assert study.place("experiments", "y", "stop") == "study.yaml:7: experiments.y.stop"
    assert study.place("experiments", "y", "ber") == "study.yaml:8: experiments.y.ber"


def test_channel_sweeps_multiply_and_lists_add(read):
    zeros, ones = ((0.0,) * 3,) * 3, ((1.0,) * 3,) * 3
    typed = f"""
      - Rayleigh
      - {{rician_k: [0, 5], csi_error: {{from: 0, to: 0.1, step: 0.1}}}}
      - {{file: [a.mat, b.mat], axes: [n, m, rx, tx], gain_db: {json.dumps(ones)}}}
      - gain_db: {json.dumps([zeros, ones])}"""
    assert read(study_of(channel=typed)).experiments["x"].channels() == [
        Channel(),
        Channel(csi_error=0.1),
        Channel(rician_k=5),
        Channel(rician_k=5, csi_error=0.1),
        Channel(file="a.mat", axes="N M rx tx", gain_db=ones),
        Channel(file="b.mat", axes="N M rx tx", gain_db=ones),
        Channel(gain_db=zeros),
        Channel(gain_db=ones),
    ]


def test_a_refusal_gives_the_place_and_the_nearest_choice(refusal):
    assert refusal(study_of(algorithm="\n      - dia\n      - max_snir")).startswith(
        "study.yaml:8: experiments.x.algorithm: unknown algorithm 'max_snir'. "
        "Did you mean 'max_sinr'?"
    )
    assert refusal(study_of().replace("trials", "trails")).startswith(
        "study.yaml:5: experiments.x.trails: unknown key 'trails'. Did you mean 'trials'?"
    )


@pytest.mark.parametrize(
    ("key", "typed", "message"),
    [
        *(("trials", typed, "number") for typed in ("-5", "0", "2.5", ".nan", "true", "1,000")),
        ("trials", "10.000", "ambiguous"),
        ("trials", "[10, 20]", "expected one value"),
        ("trials", "{0: 5}", "no count is given for 10 dB"),
        ("trials", "{0: 5, 10: 6, 10.0: 7}", "the SNR 10 is repeated"),
        ("trials", "{0: 5, 10: 1,000}", "'1,000' may be one number or two"),
        ("ber", "{symbols: 1,500}", "'1,500' may be one number or two"),
        ("channel", "{rician_k: [1,500]}", "'1,500' may be one number or two"),
        ("channel", "{rician_k: [0,10,1,000]}", "'1,000' may be one number or two"),
        ("snr_db", "[2,5, 7,5]", "'2,5' may be one number or two"),
        *(("snr_db", typed, "from -100 to 200") for typed in ("nan", ".inf", "0x10", "201")),
        *(("snr_db", typed, "A range is written") for typed in ("1:30", "0:10:60")),
        ("snr_db", "0, 10", "a list as [0, 10]"),
        ("snr_db", "30 dBm", "an SNR is in dB, not in dBm"),
        ("noise_dbm", "-174 dBm/Hz", "is in dBm, not in dBm/Hz"),
        ("noise_dbm", "{bandwidth: 1e7}", "noise_dbm.bandwidth: unknown key"),
        ("layout", "cells", "belongs under channel"),
        ("algorithm", "wmmse(start=eigen), dia", "in brackets: [wmmse(start=eigen), dia]"),
        ("algorithm", "rotate", "one of the fairness rules"),
        ("algorithm", "damped", "Your own is file.py:name"),
        ("algorithm", "{name: wmmse(start=eigen), start: slnr}", "start is given twice"),
        ("fairness", "alpf(offset=[0, 2])", "sweeps it as {name: …, offset: […]}"),
        ("fairness", "target_rate=2", "as in target_rate(bits=…)"),
        ("ber", "{detector: hard, ml}", "put a list in brackets"),
        ("snr_db", "[]", "empty"),
        ("snr_db", "", "not nothing"),
        ("snr_db", "[[0, 10]]", "not a list"),
        ("snr_db", "{from: 0, to: 9}", "missing key: step"),
        ("snr_db", "{from: 0, to: 9, step: 0}", "do not lead"),
        ("snr_db", "{from: 9, to: 0, step: 1}", "do not lead"),
        ("snr_db", "{from: 0, to: 9, step: 1e-300}", "at most 100,000 values"),
        ("system", "(4x4,5)^3", "nearest valid choice is (4x4,4)"),
        ("stop", "iter=50001", "Raise max_iterations"),
        ("ber", "null", "ambiguous"),
        ("ber", "qpsk", "expected keys"),
        ("ber", "{detector: lm}", "Choose from: hard"),
        ("channel", "measured.mat", "{file: measured.mat}"),
        ("channel", "{file: h.mat, rician_k: 5}", "cannot go with a file"),
        ("channel", "{variable: H}", "the key file is missing"),
        ("channel", "{file: h.mat, axes: N M rx rx}", "Name each"),
        ("channel", '{file: "data\\new.mat"}', "control character"),
        ("channel", "{gain_db: [[0, 1], [1, 0]]}", "2×2, but (4x4,2)^3 has 3 users"),
        ("channel", "{gain_db: [0, -10]}", "expected a matrix"),
        ("channel", "{csi_error: 1.5}", "from 0 to 1"),
        ("save_inputs", "maybe", "true or false"),
        ("trace", "101", "from 0 to 100"),
        ("trace", "!!python/name:os.getcwd", "no tags"),
        ("trace", "1" * 1001, "at most 1,000 characters"),
    ],
)
def test_bad_values_are_refused_on_their_line(refusal, key, typed, message):
    said = refusal(study_of(**{key: typed}))
    assert said.startswith(f"study.yaml:{3 + list(BASE | {key: typed}).index(key)}: ")
    assert message in said


def test_ml_candidates_are_limited(read, refusal):
    assert "64^4 candidates" in refusal(study_of(system="(8x8,4)^2", ber="{modulation: 64qam}"))
    read(study_of(system="(8x8,4)^2", ber="{modulation: 64qam, detector: hard}"))
    read(study_of(system="(8x8,5)^2", ber="{modulation: 16qam}"))


@pytest.mark.parametrize("name", ["..", "a/b", "a b", "=1+1", "-x", "$(x)", "<b>", "é", "a" * 65])
def test_unsafe_names_are_refused(refusal, name):
    assert "a name has up to 64" in refusal(study_of().replace(" x:", f" '{name}':"))


def bomb(level):
    return "a0: &a0 {k: v}\n" + "".join(
        f"a{n + 1}: &a{n + 1} {level % ', '.join([f'*a{n}'] * 9)}\n" for n in range(12)
    )


BAD_FILES = {
    "empty": ("", "missing key: experiments"),
    "list": ("- a", "expected keys"),
    "no name": ("experiments:\n  system: (4x4,2)^3", "indent it under a name"),
    "repeated key": (study_of() + "    trials: 5", ":8: the key 'trials' is repeated (first on"),
    "names by case": (study_of() + "  X: {}", "only in upper and lower case"),
    "no space": (study_of().replace("trials: ", "trials:"), "the space after each colon"),
    "two documents": (study_of() + "---\n" + study_of(), "study.yaml:8: cannot read"),
    "mixed margins": (study_of().replace("    stop", "\tstop"), ":7: the indentation mixes"),
    "binary": (bytes(range(1, 128)), "not plain text"),
    "bad escape": ('results: "\\UFFFFFFFF"', "cannot read"),
    "big": ("#" * 2**20 + "\n", "at most 1,048,576 bytes"),
    "deep": ("[" * 10**5, "at most 20 levels"),
    "cycle": ("a: &a [*a]", "at most 20 levels"),
    "merge cycle": ("a: &a {<<: *a}", "at most 20 levels"),
    "alias bomb": (bomb("[%s]"), "at most 50,000 keys and values"),
    "merge bomb": (bomb("{<<: [%s]}"), "at most 50,000 keys and values"),
    "grid": (
        study_of(
            starts="{from: 1, to: 1000, step: 1}", channel="{rician_k: {from: 0, to: 50, step: 1}}"
        ),
        "102,000 grid cells",
    ),
}


@pytest.mark.parametrize("kind", BAD_FILES)
def test_bad_files_are_refused(refusal, kind):
    content, message = BAD_FILES[kind]
    assert message in refusal(content)


def test_a_missing_study_is_refused(tmp_path):
    with pytest.raises(FairstreamError, match="No such file"):
        read_study(tmp_path / "absent.yaml")


def test_generated_files_are_current():
    for path, content in schema.generated(ROOT).items():
        assert path.read_text(encoding="utf-8") == content, "run python -m fairstream.study.schema"


EDITOR = jsonschema.Draft202012Validator(schema.json_schema())
EXAMPLES = re.findall(
    r"```yaml\n(.*?)```", (ROOT / "docs/study-file.md").read_text("utf-8"), re.DOTALL
)


def test_the_manuals_examples_are_valid(read):
    sizes = [sum(x.grid_size() for x in read(text).experiments.values()) for text in EXAMPLES]
    assert sizes == [24, 10]


def test_the_schema_accepts_what_people_type():
    EDITOR.check_schema(EDITOR.schema)
    typed = [study_of(**{key: typed}) for key, typed, _ in TYPED if "^{" not in typed]
    for text in [*typed, *EXAMPLES, RESAVED["flow"], study_of(ber="")]:
        EDITOR.validate(json.loads(json.dumps(yaml.safe_load(text))))


@pytest.mark.parametrize(
    "keys", [{"trails": 1}, {"trials": -1}, {"snr_db": "ten"}, {"channel": "{rice: 1}"}]
)
def test_the_schema_marks_mistakes(keys):
    assert not EDITOR.is_valid(yaml.safe_load(study_of(**keys)))


def test_the_model_needs_no_heavy_import():
    script = (
        "import sys, fairstream.study.model\n"
        "assert not {'h5py', 'pandas', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
