"""No files import each other in a circle, and no two classes share a name."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import pytest

import gmmselect as gs

PACKAGE = Path(gs.__file__).parent


def test_no_files_import_each_other_in_a_circle():
    # Imports inside functions count. So do those for annotations, except in moments/, where a
    # helper names the class that delegates to it.
    typed = grimp.build_graph("gmmselect", cache_dir=None)
    run = grimp.build_graph("gmmselect", cache_dir=None, exclude_type_checking_imports=True)
    graphs = {name: run if name.startswith("gmmselect.moments.") else typed for name in run.modules}
    imports = {name: own.find_modules_directly_imported_by(name) for name, own in graphs.items()}
    assert "gmmselect.models.fmsc" in imports["gmmselect"]
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(PACKAGE).as_posix())
    repeated = {name: paths for name, paths in homes.items() if len(paths) > 1}
    # The public class is the other with its plots, which inference may not import.
    assert repeated == {
        "LimitExperiment": [
            "inference/post_selection/limit_experiment.py",
            "models/limit_experiment.py",
        ]
    }
