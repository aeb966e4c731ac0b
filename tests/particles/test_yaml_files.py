"""YAML files as users save them."""

import subprocess
import sys

import pytest

from mtpt.particles.yaml_files import read_yaml

TEXT = "# Étude of 2 µm grains\r\nname: 1.10\r\nseed: 010\r\nspecies: [NO, é]\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_values_stay_as_they_were_typed(tmp_path, encoding):
    path = tmp_path / "my.yaml"
    path.write_bytes(f"\ufeff{TEXT}".encode(encoding))
    assert read_yaml(path) == {"name": "1.10", "seed": "010", "species": ["NO", "é"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nname: étude".encode("cp1252"), "my.yaml, line 2: .*Save it as UTF-8"),
        (TEXT.encode("utf-32"), "my.yaml.*Save it as UTF-8"),
        ("a: 1".encode("utf-16-le"), "my.yaml.*Save it as UTF-8"),
        (b"dt:\n\ta: 1", "my.yaml, line 2: .*spaces, not tabs"),
        ("a: 1\nb:\u00a02\nc: 3".encode(), "my.yaml, line 3: .*no-break spaces"),
        (b"dt: [1", "my.yaml, line 1: "),
        (b"dt:\n  a: 1\n  b: 2\n  'a': 3", "my.yaml, line 4: a is given twice"),
        (b"[a, b]: 1", "my.yaml, line 1: "),
        (b"a: 1\n---\na: 2", "my.yaml, line 2: "),
        (None, "my.yaml: No such file"),
    ],
)
def test_a_fault_names_the_file_and_the_line(tmp_path, content, message):
    path = tmp_path / "my.yaml"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_yaml(path)


def test_importing_mtpt_does_not_need_pyyaml():
    code = "import sys; sys.modules['yaml'] = None; import mtpt"
    assert subprocess.call([sys.executable, "-c", code]) == 0
