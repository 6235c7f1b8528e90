import ast
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from studies import LINEAR, flags

CHECKOUT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout_on_a_private_ray(tmp_path):
    source, environment, home = tmp_path / "source", tmp_path / "environment", tmp_path / "home"
    shutil.copytree(CHECKOUT / "pimcqr", source / "pimcqr")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    venv.create(environment, symlinks=True)
    install = [
        "--python",
        environment / "bin" / "python",
        "install",
        "--no-deps",
        "--no-index",
        *source.glob("dist/*.whl"),
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    # The dependencies are borrowed, so that the test needs no network.
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shipped = [path.relative_to(source) for path in source.glob("pimcqr/**/*.*") if path.suffix != ".pyc"]
    assert Path("pimcqr/py.typed") in shipped and not [path for path in shipped if not (packages / path).is_file()]

    home.mkdir()
    variables = {"PATH": os.environ["PATH"], "HOME": str(home), "MPLCONFIGDIR": str(tmp_path / "fonts")}
    arguments = [
        environment / "bin" / "pimcqr",
        "run",
        "small",
        "--out",
        "run",
        *flags(LINEAR | {"monte_carlo.actors": 1}),
    ]
    done = subprocess.run(arguments, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Probability that card fails" in done.stdout and (tmp_path / "run" / "report.html").is_file()
    stages = {line.split()[0] for line in done.stderr.splitlines()}
    assert stages == {"generate", "fit", "evaluate", "audit", "assess", "report"}
    assert not list(home.iterdir())


# Each part may import only those before it.
LAYERS = (
    "errors listing units files progress arrays study physics uncertainty io estimation neural reliability report "
    "pipeline"
)


def test_imports_go_one_way_and_ray_and_torch_stay_in_their_places():
    order, imports = [*LAYERS.split(), "api", "__init__", "cli", "__main__"], {}
    for path in (CHECKOUT / "pimcqr").rglob("*.py"):
        found = imports.setdefault(path.relative_to(CHECKOUT / "pimcqr").with_suffix("").parts[0], set())
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names]
                found |= {".".join(name.split(".")[: 1 + name.startswith("pimcqr.")]) for name in names}
    for part, found in imports.items():
        assert not found & {f"pimcqr.{later}" for later in order[order.index(part) + 1 :]}, part
    assert {part for part, found in imports.items() if "ray" in found} == {"pipeline"}
    assert {part for part, found in imports.items() if "torch" in found} <= {"neural", "pipeline"}
