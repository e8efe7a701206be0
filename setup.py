"""What pyproject.toml cannot say: fixtures/ installs under another name, because `fixtures` is taken on PyPI."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["hil*", "emulators*", "filters*"]), "navhil_fixtures"],
    package_dir={"navhil_fixtures": "fixtures"},
    package_data={"navhil_fixtures": ["*/*"], "": ["py.typed"]},
)
