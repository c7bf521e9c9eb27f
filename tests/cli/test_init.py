from pathlib import Path

from conftest import CONFIGS


def test_init_lists_writes_and_never_overwrites(cli):
    assert {line.split()[0] for line in cli("init").stdout.splitlines()} == {
        path.stem for path in CONFIGS.glob("*.yaml")
    }
    cli("init", "example2")
    cli("init", "mine", "--schema")
    assert Path("example2.yaml").read_bytes() == (CONFIGS / "example2.yaml").read_bytes()
    assert (
        Path("mine.yaml").read_bytes() == (CONFIGS / "starter.yaml").read_bytes()
        and Path("hjbstop.schema.json").exists()
    )
    Path("mine.yaml").write_text("precious")
    assert "already exists" in cli("init", "mine", status=2).stderr
    assert Path("mine.yaml").read_text() == "precious"
