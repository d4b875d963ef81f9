"""Builds the receiver's and the position engine's C as an extension; pyproject.toml has all the rest."""

from setuptools import setup

setup(
    cffi_modules=["firmware_sim/host/extension.py:builder"],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
