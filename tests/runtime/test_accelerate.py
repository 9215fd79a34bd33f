"""What hcbids asks of Apple's Accelerate, with a stand-in for the library."""

import os
import sys
import threading
from types import SimpleNamespace

from hcbids.cli import tools
from hcbids.runtime import accelerate, cores


def test_new_processes_get_its_variable(monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")
    with cores.for_children(3):
        assert os.environ["VECLIB_MAXIMUM_THREADS"] == "3"
    assert os.environ["VECLIB_MAXIMUM_THREADS"] == "8"


def test_the_search_sets_its_variable_too(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ, VECLIB_MAXIMUM_THREADS="8"))
    monkeypatch.setattr(sys, "argv", ["hcbids-tools", "search", "in", "out", "--nprocs", "1"])
    monkeypatch.setattr(tools, "_search", lambda _: 0)
    assert tools.main() == 0 and os.environ["VECLIB_MAXIMUM_THREADS"] == "1"


def test_it_has_one_thread_where_one_core_is_allowed_and_in_each_of_our_threads(monkeypatch):
    own = threading.local()
    together = threading.Barrier(2, timeout=60)

    def mode():
        return getattr(own, "mode", 0)

    def mode_beside_another(_):
        together.wait()
        return mode()

    library = SimpleNamespace(BLASGetThreading=mode, BLASSetThreading=lambda chosen: setattr(own, "mode", chosen))
    monkeypatch.setattr(accelerate, "_switch", lambda: library)
    with cores.limited(1):
        assert mode() == 1
    with cores.limited(2):
        assert cores.map_threads(mode_beside_another, range(2)) == [1, 1]
        assert mode() == 0
