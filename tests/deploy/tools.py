"""What these tests need from the machine."""

import os
import shutil

import pytest


def require(present, remedy):
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(remedy)


def program(name, package):
    path = shutil.which(name)
    require(path, f"{name} is not installed (on Debian: apt install {package})")
    return path
