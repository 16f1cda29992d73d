import io
import json
import subprocess
import sys

import pytest
from references import dense_levels

import nhtn
from nhtn.cli import main


def test_the_main_job():
    command = [sys.executable, "-m", "nhtn", "ssh", "--cells", "25", "--t", "1.8", "--gamma", "1.3"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[0].startswith("energy   -45.6174761")
    assert lines[2] == "verdict  converged"


@pytest.mark.parametrize(
    ("words", "H", "charge"),
    [
        ("hatano-nelson --length 6 --g 0.3 --V=-1j --periodic", nhtn.models.hatano_nelson(6, 0.3, -1j, True), 3),
        ("hubbard --length 3 --U -4-2i --g -1e-1 --charge 1,1", nhtn.models.hubbard(3, -4 - 2j, -0.1), (1, 1)),
        ("bose_hubbard --length 3 --U 1 --n-max 2", nhtn.models.bose_hubbard(3, 1, n_max=2), 3),
        ("xxz --length 5 --delta 1+1j --charge none", nhtn.models.xxz(5, 1 + 1j), None),
        (
            "kitaev --length 5 --pairing 0.5 --mu 1+1j --charge parity=1",
            nhtn.models.kitaev(5, 0.5, 1 + 1j),
            {"parity": 1},
        ),
        ("potts --length 3 --coupling 0.1j --charge 2", nhtn.models.potts(3, 0.1j), 2),
        ("yang-lee --length 4 --h 2 --kappa 0.1", nhtn.models.yang_lee(4, 2, 0.1), None),
    ],
)
def test_json_save_and_checkpoint(words, H, charge, capsys, tmp_path):
    files = ["--save", str(tmp_path / "result.h5"), "--checkpoint", str(tmp_path / "run.h5")]
    assert main([*words.split(), "--json", *files]) == 0
    report, energy = json.loads(capsys.readouterr().out), dense_levels(H, charge)[0][0]
    assert complex(*report["energy"]) == pytest.approx(energy)
    assert [nhtn.load(path).energy for path in files[1::2]] == pytest.approx([energy] * 2)


@pytest.mark.parametrize("method", ["mps", "exact"])
def test_the_method_is_chosen_and_reported(method, capsys):
    assert main(f"xxz --length 6 --delta 0.5j --json --method {method}".split()) == 0
    assert json.loads(capsys.readouterr().out)["method"] == method


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--max-bond 2", 1, "NOT CONVERGED"),
        ("--charge 99", 2, "unreachable"),
        ("--save missing/x.h5", 2, "cannot write"),
    ],
)
def test_exit_status(options, status, words, capsys):
    assert main(f"ssh --cells 4 --t 1 --gamma 0.5 {options}".split()) == status
    assert words in "".join(capsys.readouterr())


def test_help_survives_a_narrow_encoding(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252", write_through=True))
    with pytest.raises(SystemExit, match="0"):
        main(["ssh", "--help"])
    assert b"--gamma" in written.getvalue()
