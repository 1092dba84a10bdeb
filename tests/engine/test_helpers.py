"""However a user's file reaches its helper, an edit of the helper is noticed."""

import pytest

from studies import SMALL, run_in_process

RULE = "import fairstream as fs\n@fs.rule\ndef rule(_, design): return {share}**0.5 * design.F\n"
PATH = "import sys, pathlib, importlib.util\nLIB = pathlib.Path(__file__).parents[1] / 'lib'\n"
WAYS = {
    "sys.path": "sys.path.insert(0, str(LIB))\nimport helper\n" + RULE.format(share="helper.SHARE"),
    "importlib": "sys.path.append(str(LIB))\n"
    + RULE.format(share="importlib.import_module('hel' + 'per').SHARE"),
    "by its file": "spec = importlib.util.spec_from_file_location('h', LIB / 'helper.py')\n"
    "spec.loader.exec_module(helper := importlib.util.module_from_spec(spec))\n"
    + RULE.format(share="helper.SHARE"),
}


def powers(folder, rules):
    return run_in_process(f"{SMALL}    fairness: {rules}", folder).summary.total_power.tolist()


@pytest.mark.parametrize("way", WAYS)
def test_an_edited_helper_gives_new_numbers(tmp_path, way):
    for name in "lib", "study":
        (tmp_path / name).mkdir()
    (tmp_path / "study/own.py").write_text(PATH + WAYS[way])
    for share in 0.5, 0.2:
        (tmp_path / "lib/helper.py").write_text(f"SHARE = {share}")
        assert powers(tmp_path / "study", "own.py:rule") == pytest.approx([30 * share])


def test_two_folders_each_have_their_own_helper(tmp_path):
    for name, share in ("a", 0.5), ("b", 0.2):
        (tmp_path / name).mkdir()
        (tmp_path / name / "helper.py").write_text(f"SHARE = {share}")
        (tmp_path / name / "own.py").write_text(
            "import helper\n" + RULE.format(share="helper.SHARE")
        )
    assert powers(tmp_path, "[a/own.py:rule, b/own.py:rule]") == pytest.approx([15, 6])
