"""Loads the fixtures of support.py into each process that runs tests."""

import gc


def pytest_configure(config):
    # The process that only hands out the tests would keep its workers waiting for torch.
    if not config.getoption("numprocesses"):
        config.pluginmanager.import_plugin("support")


def pytest_sessionfinish():
    # Python would spend seconds on collecting what the exit frees anyway.
    gc.freeze()
