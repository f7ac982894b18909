"""The option ``--no-skips``, with which a test that cannot run fails."""

import re
from importlib.util import find_spec

import pytest

MAY_SKIP = {
    # Reference data in ../shared, which is not part of the project.
    r".*": r".* not beside the checkout",
    # solid_dmft needs triqs_dft_tools, which environment.yml does not provide: see doc/development.md.
    r"tests/interfaces/test_solid_dmft\.py(::.*)?": r"the run needs solid_dmft|solid_dmft needs triqs_dft_tools",
}
"""The tests that may skip all the same, and the reasons that they may give."""


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="need TRIQS, and fail the tests that would be skipped")


def pytest_configure(config):
    if config.getoption("--no-skips"):
        if find_spec("triqs") is None:
            raise pytest.UsageError("--no-skips needs TRIQS. ./run installs it with micromamba, mamba or conda.")
        config.pluginmanager.register(NoSkips())


class NoSkips:
    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_make_collect_report(self):
        self.judge((yield).get_result())

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self):
        self.judge((yield).get_result())

    @staticmethod
    def judge(report):
        if not report.skipped or hasattr(report, "wasxfail"):
            return
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if not any(re.fullmatch(test, report.nodeid) and re.fullmatch(why, reason) for test, why in MAY_SKIP.items()):
            report.outcome, report.longrepr = "failed", f"--no-skips forbids this skip: {reason}"
