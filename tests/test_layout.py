"""The packages import in one direction, and what other modules call is documented."""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "genac"
# From the top down. Those on one line may import each other.
LAYERS = [
    "__init__ __main__ cli train commands",
    "experiments",
    "model",
    "mixture",
    "archimedean",
    "copula",
    "optimise",
    "tables",
    "numerics",
    "compat",
    "advice errors files limits schema __version__",
]
COPULAS = {"mixture", "archimedean", "copula", "optimise"}
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
MODULES = {
    str(p.relative_to(SOURCE)): ast.parse(p.read_text("utf-8")) for p in SOURCE.rglob("*.py")
}


def imports(tree):
    """The dotted names below `genac` that a module imports, anywhere in it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.removeprefix("genac.") for name in names if name.startswith("genac."))


def test_imports_point_down():
    upward = [
        (module, name)
        for module, tree in MODULES.items()
        for name in imports(tree)
        if DEPTH[name.split(".")[0]] < DEPTH[Path(module).parts[0].removesuffix(".py")]
    ]
    assert not upward


def test_the_copulas_and_the_tables_know_nothing_of_each_other():
    links = {
        (Path(module).parts[0], name.split(".")[0])
        for module, tree in MODULES.items()
        for name in imports(tree)
    }
    assert not [link for link in links if "tables" in link and COPULAS & {*link}]


def test_the_parts_of_a_package_import_each_other_without_a_cycle():
    needs = defaultdict(set)
    for module, tree in MODULES.items():
        here = Path(module).with_suffix("").parts
        for there in (tuple(name.split(".")) for name in imports(tree)):
            # The two are compared where their paths part, each with all that lies below it.
            depth = next(n for n, (a, b) in enumerate(zip(here, there, strict=False)) if a != b)
            if depth:
                needs[here[: depth + 1]].add(there[: depth + 1])
    assert list(TopologicalSorter(needs).static_order())  # It raises at a cycle, and names it.


def test_the_architecture_page_opens_with_every_package():
    opening = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("```")[1]
    folders = {Path(module).parent.name for module in MODULES} - {""}
    files = {module for module in MODULES if "/" not in module and module[0] != "_"}
    assert set(re.findall(r"(\w+)/", opening)) == folders
    assert files <= set(re.findall(r"\w+\.py", opening))


def test_the_tests_mirror_the_source_and_import_no_other_test():
    files = list((ROOT / "tests").rglob("test_*.py"))
    folders = {file.parent.relative_to(ROOT / "tests") for file in files} - {Path("docs")}
    assert all((SOURCE / folder / "__init__.py").exists() for folder in folders)
    importing = re.compile(r"^\s*(from|import) [\w.]*test_", re.MULTILINE)
    assert not [file for file in files if importing.search(file.read_text("utf-8"))]


def test_the_mixture_takes_only_the_frailty_network_from_the_paper():
    taken = {
        name.rpartition(".")[2]
        for module, tree in MODULES.items()
        for name in imports(tree)
        if module.startswith("mixture") and name.startswith("archimedean")
    }
    assert taken == {"QuadratureNetwork"}


@pytest.mark.parametrize("package", ["archimedean", "mixture"])
def test_only_the_table_of_kinds_and_auto_know_a_models_copula_classes(package):
    askers = {
        module
        for module, tree in MODULES.items()
        for name in imports(tree)
        if name.startswith(f"{package}.copula.") and not module.startswith(package)
    }
    # The paper's own figures watch its networks train.
    assert askers <= {"model/kinds.py", "__init__.py", "experiments/paper/measurements.py"}


def test_a_command_asks_a_model_through_its_public_methods():
    inside = {
        name
        for module, tree in MODULES.items()
        for name in imports(tree)
        if module.startswith("commands")
        and name.startswith("model.")
        # It may name the records that those return, and parse what is typed.
        and not name.startswith(("model.answers.", "model.joint.condition_texts."))
    }
    assert inside == {"model.model.Model", "model.model.load"}


def test_no_answer_knows_whether_there_are_dynamics():
    known = {
        name
        for module, tree in MODULES.items()
        for name in imports(tree)
        if module.startswith("model/answers") and name.startswith("model.dynamics.")
    }
    assert known == {"model.dynamics.process.Process", "model.dynamics.process.Days"}


def test_whatever_has_no_underscore_has_a_docstring():
    def undocumented(body):
        kinds = ast.FunctionDef | ast.ClassDef
        return [
            n
            for n in body
            if isinstance(n, kinds) and n.name[0] != "_" and not ast.get_docstring(n)
        ]

    classes = [n for tree in MODULES.values() for n in tree.body if isinstance(n, ast.ClassDef)]
    # An override is described by its base class.
    described = {
        m.name
        for c in classes
        for m in c.body
        if isinstance(m, ast.FunctionDef) and ast.get_docstring(m)
    }
    bare = [
        f"{module}: {n.name}" for module, tree in MODULES.items() for n in undocumented(tree.body)
    ]
    bare += [
        f"{c.name}.{m.name}"
        for c in classes
        for m in undocumented(c.body)
        if c.name[0] != "_" and not (c.bases and m.name in described)
    ]
    assert not bare
