import os
import subprocess
import sys

KERNEL = "from hjbstop.base.jit import kernel\n\n\n@kernel\ndef answer():\n    return {}\n"
FULL_DISK = """
from numba.core.caching import IndexDataCacheFile

def refuse(*_):
    raise OSError("no space left on device")

IndexDataCacheFile._save_data = refuse
"""


def test_old_machine_code_is_not_used_after_a_save_has_failed(tmp_path):
    def answer(before=""):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        code = before + "import module; print(module.answer(), sum(module.answer.stats.cache_hits.values()))"
        ran = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        return [int(word) for word in ran.stdout.split()]

    (tmp_path / "module.py").write_text(KERNEL.format(1))
    assert answer() == [1, 0]
    (tmp_path / "module.py").write_text(KERNEL.format(22))
    assert [answer(FULL_DISK), answer(), answer()] == [[22, 0], [22, 0], [22, 1]]
    assert len(list(tmp_path.glob("cache/*/module*.nbc"))) == 1
