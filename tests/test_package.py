"""The package's top level, and its copy of the examples."""

import runpy

import cobaya_modal as cm


def test_dir_lists_the_public_names_and_each_exists():
    assert dir(cm) == sorted(cm.__all__) and "Basis" in dir(cm)
    assert all(getattr(cm, name) is not None for name in dir(cm))


def test_the_example_scripts_are_copied_with_the_data(tmp_path):
    files = cm.copy_examples(tmp_path)
    assert {path.parent.name for path in files} == {"yaml", "data", "examples"}
    assert callable(runpy.run_path(tmp_path / "examples" / "damped_model.py")["bispectrum"])
