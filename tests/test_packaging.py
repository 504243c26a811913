import sys
import zipfile
from pathlib import Path

from helpers import QUICK, ROOT, nmse, succeed, words


def test_the_wheel_trains_outside_the_checkout():
    succeed([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", "dist", str(ROOT)])
    zipfile.ZipFile(next(Path("dist").glob("*.whl"))).extractall("site")
    script = "import cecnn.cli.main as m; assert 'site/cecnn' in m.__file__; m.main()"
    arguments = words(["train", QUICK, "estimators=[universal] hydra.run.dir=r"])
    done = succeed(
        [sys.executable, "-c", script, *arguments], PYTHONPATH=str(Path("site").absolute())
    )
    assert list(nmse("r")) == ["relu", "universal"]
    assert done.stderr == ""  # no wall of warnings
